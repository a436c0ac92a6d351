"""Where the satellite pointed, how fast it turned, and how well that is known."""

import numpy as np

from ....numerics.vectors import Array, angle_rows_rad, unit_rows
from ...attitude.arcs import orbital_angles_deg
from ...attitude.modes import EARTH, FIELD, MODES, SPINNING, SUN, mean_direction
from ...attitude.track import TARGETS
from ...summary import FIELD_KNOWN_DEG, accuracy_line, axis_within, field_sigmas_deg, motion_line, nearest_axis
from ...verdict import UNKNOWN_DEG, field_line, is_unknown, known_without_attitude, tolerance_words
from ...wording import counted, figures_of, sentence
from ..page import Section
from ..plots import AXIS_COLOURS, DARK, Line, Panel, evenly, log_axis, xyz_lines
from .subject import Subject

_TARGET_COLOURS = {"Sun": "#c98a00", "Nadir": "#2b87c2", "Field": "#b5508b", "Velocity": "#46607a"}
_TARGET_WORDS = {"Sun": "the Sun", "Nadir": "nadir", "Field": "the magnetic field", "Velocity": "the velocity"}
_VIEW_FRAMES, _VIEW_ONE = 2500, 30_000  # unit vectors go to the page as 16-bit integers
_ONE_AXIS_DEG = 20.0  # a spin axis that wanders further has no one direction in space


def pointing_section(subject: Subject) -> Section:
    title, track = "Where did it point?", subject.track
    on_the_field = field_sigmas_deg(subject.attitude, track) <= FIELD_KNOWN_DEG
    if not (subject.pointed.any() or field_line(subject.summary)):
        why = f"its sigma is over {UNKNOWN_DEG:g} deg throughout" if track.known.any() else "there is no attitude"
        return Section(title, answer=f"Unknown: {why}.", name="pointing")
    chosen = nearest_axis(subject.summary["motion"].get("axis_body") or (0, 0, 1))
    angles_deg = np.degrees(np.arccos(np.clip(track.targets_body, -1, 1)))
    angles_deg[~(subject.pointed[:, None] | np.outer(on_the_field, np.array(TARGETS) == "Field"))] = np.nan
    panels = []
    for number, target in enumerate(TARGETS):
        # The page draws the one line of the chosen axis from these three.
        styles = [{"meta": k, "visible": axis == chosen[1] or "legendonly"} for k, axis in enumerate("XYZ")]
        lines = [
            Line(f"+{axis}", values, _TARGET_COLOURS[target], faint=subject.weak, style=style)
            for axis, values, style in zip("XYZ", angles_deg[:, number].T, styles, strict=True)
        ]
        panels.append(Panel(f"Angle to {_TARGET_WORDS[target]}, deg", lines))
    text = "The angle from a body axis to each direction. Grey bands are eclipses."
    text += " Weak samples are pale." * bool((subject.weak & subject.pointed).any())
    if hidden := int((track.known & ~subject.pointed).sum()):
        samples = counted(hidden, "sample")
        text += f" The attitude of {samples} is unknown (a sigma over {UNKNOWN_DEG:g} deg), and is not drawn."
        text += " Their angle to the field is drawn where it is known." * bool((on_the_field & ~subject.pointed).any())
    body_axes = sentence(subject.summary["body_axes"]) if subject.summary.get("body_axes") else ""
    return Section(
        title,
        f"{text} {body_axes}".strip(),
        subject.plot(*panels),
        name="pointing",
        answer=_pointing_answer(subject),
        chosen_axis=chosen,
        parts=[*_orbital_section(subject), _body_section(subject)] if subject.pointed.any() else [],
    )


def rate_section(subject: Subject) -> Section:
    track, weak = subject.track, subject.weak
    panels = [
        Panel("Total rate, deg/s", [Line("Total", track.total_rate_deg_s, DARK, faint=weak)]),
        Panel("Rate about the body axes, deg/s", xyz_lines(track.rate_deg_s, faint=weak)),
    ]
    known = known_without_attitude(subject.summary["motion"])
    answer, spinning = f"{known} {motion_line(subject.summary)}".strip(), subject.in_modes(SPINNING) & subject.pointed
    if (rated := track.good & track.has_rate).any():
        low, high = (figures_of(extreme(track.total_rate_deg_s[rated])) for extreme in (np.min, np.max))
        answer += f" The rate ranged from {low} to {high} deg/s." * (low != high)
    if (spinning & track.good).any():
        right_ascension, declination = _celestial_deg(np.where(spinning[:, None], track.rate_gcrs_deg_s, np.nan))
        for name, values in (("right ascension", right_ascension), ("declination", declination)):
            panels.append(Panel(f"Spin axis in GCRS: {name}, deg", [Line(name, values, DARK, True, weak)]))
        axis, spread_deg = mean_direction(track.rate_gcrs_deg_s[spinning & track.good])
        spread_deg = max(spread_deg, float(np.median(track.sigma_deg[spinning & track.good])))
        if spread_deg < _ONE_AXIS_DEG:
            where = "right ascension {:.1f} deg, declination {:.1f} deg".format(*_celestial_deg(axis))
            answer += f" In space, the spin axis was within {figures_of(spread_deg, 2)} deg of {where}."
    if not track.known.any():
        across_deg_s = np.linalg.norm(subject.vectors("bhur_chord_rate_{}_deg_s"), axis=1)
        panels = [Panel("Rate across the field, deg/s", [Line("Rate", across_deg_s, DARK, dots=True)])]
    text = "Relative to inertial space." * bool(track.known.any()) + " Weak samples are pale." * bool(weak.any())
    if lone := int((track.known & ~track.has_rate).sum()):
        text += f" {counted(lone, 'sample stands', 'samples stand')} alone, with an attitude but no rate."
    return Section("How fast did it turn?", text, subject.plot(*panels), name="rate", answer=answer or "Unknown.")


def accuracy_section(subject: Subject) -> Section | None:
    if not subject.track.known.any():
        return None
    panels = []
    for title, pattern in (("Attitude sigma, deg", "sigma_{}_deg"), ("Rate sigma, deg/s", "rate_sigma_{}_deg_s")):
        sigmas = subject.vectors(pattern)
        total = np.linalg.norm(sigmas, axis=1)
        lines = [*xyz_lines(sigmas, faint=subject.weak), Line("Total", total, DARK, faint=subject.weak)]
        panels.append(Panel(title, lines, log_axis(np.r_[sigmas.ravel(), total])))
    chance = Line("Probability", subject.column("probability"), DARK, faint=subject.weak)
    panels.append(Panel(f"Probability of being {tolerance_words(subject.summary)}", [chance], {"range": [0, 1.05]}))
    text = (
        "Every sigma and ± in this report is 1-sigma. The total is the root sum of squares about the three body axes, "
        "and is the figure quoted."
    )
    answer = accuracy_line(subject.summary)
    return Section("How well is that known?", text, subject.plot(*panels), name="accuracy", answer=answer)


def _pointing_answer(subject: Subject) -> str:
    """What stayed on what, in each mode that holds a direction."""
    track, lines = subject.track, []
    if not track.good.any():
        if known := field_line(subject.summary):
            return f"{known} The other angles may be wrong."
        mostly = "Mostly unknown. " * is_unknown(subject.summary["motion"])
        return f"{mostly}No sample is good, so what is drawn may be wrong."
    for mode, target in ((EARTH, "Nadir"), (SUN, "Sun"), (FIELD, "Field")):
        if (rows := subject.in_modes(mode)).any():
            axis, spread_deg = mean_direction(track.in_body(target)[rows])
            spread_deg = max(spread_deg, float(np.median(track.sigma_deg[rows])))
            lines.append(
                f"While {MODES[mode]}, it kept {axis_within(axis.tolist(), spread_deg, _TARGET_WORDS[target])}."
            )
    if (rows := subject.in_modes(SPINNING)).any():
        angles_deg = np.degrees(angle_rows_rad(track.rate_deg_s[rows], track.in_body("Sun")[rows]))
        low, high = np.quantile(angles_deg, [0.05, 0.95])
        lines.append(f"While spinning, the spin axis was {low:.1f} to {high:.1f} deg from the Sun.")
    if not lines:
        return "No body axis kept to the Sun, nadir or the field."
    return " ".join([*lines, "That holds for nine good samples in ten."])


def _celestial_deg(directions_gcrs: Array) -> tuple[Array, Array]:
    x, y, z = unit_rows(directions_gcrs).T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(np.clip(z, -1, 1)))


def _orbital_section(subject: Subject) -> list[Section]:
    """Euler angles say something only of a satellite that keeps to the orbital frame."""
    held = subject.in_modes(EARTH) & subject.pointed
    if not held.any():
        return []
    angles_deg = np.full((len(held), 3), np.nan)
    angles_deg[held] = orbital_angles_deg(subject.attitude[held])[0]
    # Each about its own mean, so that an angle near 180 deg does not wrap at every sample.
    mean_deg = np.degrees(np.angle(np.exp(1j * np.radians(angles_deg[held])).mean(axis=0)))
    angles_deg = (angles_deg - mean_deg + 180) % 360 - 180 + mean_deg
    panels = [
        Panel(f"{name}, deg", [Line(name, values, colour, faint=subject.weak)])
        for name, values, colour in zip(("Roll", "Pitch", "Yaw"), angles_deg.T, AXIS_COLOURS, strict=True)
    ]
    text = (
        "While Earth-pointing. The orbital frame has Z to nadir and X forward, "
        "and turns into the body by yaw, then pitch, then roll."
    )
    return [Section("In the orbital frame", text, subject.plot(*panels), name="orbital_angles")]


def _body_section(subject: Subject) -> Section:
    track, pointed = subject.track, np.flatnonzero(subject.pointed)
    rows = np.union1d(evenly(pointed, _VIEW_FRAMES), pointed[[0, -1]])

    def packed(values: Array) -> Array:
        return np.round(_VIEW_ONE * values[rows]).astype(int)

    view = {
        "one": _VIEW_ONE,
        "times": subject.axis.times[rows],
        "quaternions": packed(subject.vectors("q_{}", "xyzw")),
        "directions": [
            {"name": name, "colour": _TARGET_COLOURS[name], "gcrs": packed(directions)}
            for name, directions in zip(TARGETS, track.targets_gcrs.swapaxes(0, 1), strict=True)
            if np.isfinite(directions[rows]).all()
        ],
        "sigma_deg": track.sigma_deg[rows],
        "good": track.good[rows].astype(int),
        "sunlit": (subject.column("sunlit")[rows] > 0.5).astype(int),
    }
    text = "Seen from inertial space, north up. Drag to look around, and slide in time. The box is only a sketch."
    return Section("The body", text, body_view=view)
