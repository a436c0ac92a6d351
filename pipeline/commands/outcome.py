"""What the commands say of a result, and their exit status."""

from typing import TYPE_CHECKING

import typer

from ..console import complain, say

if TYPE_CHECKING:
    from ...products.result import Result


PARTLY_DONE = 3


def say_bias(calibration: dict) -> None:
    magnetometer = calibration.get("magnetometer", {})
    if "bias_nt" not in magnetometer:
        return
    pairs = zip(magnetometer["bias_nt"], magnetometer["bias_sigma_nt"], strict=True)
    line = f"Magnetometer bias: {', '.join(f'{bias:.0f} ± {sigma:.0f}' for bias, sigma in pairs)} nT"
    magnet_nt = magnetometer.get("magnet_field_nt")
    say(line + (f" (the magnet alone gives {', '.join(f'{each:.0f}' for each in magnet_nt)})." if magnet_nt else "."))


def show_result(result: "Result") -> None:
    from ...products.summary import plain_lines

    findings = result.summary.get("findings") or []
    for warning in (each for each in result.summary["warnings"] if each not in findings):
        complain("warning", warning)
    for line in [*plain_lines(result.summary), *(f"Found: {each}." for each in findings)]:
        say(line)
    if result.attitude["field_body_x_nt"].notna().any():
        say_bias(result.calibration)
    if result.suggested and result.folder:
        say(f"A profile that fits the data better is in {result.folder / result.summary['suggested_file']}.")
    say(f"Results are in {result.folder}; open report.html there.")
    if result.summary["status"] != "done":
        raise typer.Exit(PARTLY_DONE)
