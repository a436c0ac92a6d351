// Times are milliseconds of UTC. Plotly gets them as text, because it reads a number in the reader's time zone.
const utc = ms => new Date(ms).toISOString().slice(0, -1);
const clock = ms => utc(ms).slice(0, 19).replace("T", " ");
const fromUtc = text => {
  const [day, time = ""] = text.split(/[ T]/), [hours = 0, minutes = 0, seconds = 0] = time.split(":");
  return Date.parse(day) + 1000 * (3600 * hours + 60 * minutes + +seconds);
};

function firstFrom(sorted, value) {
  let low = 0, high = sorted.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] < value) low = middle + 1; else high = middle;
  }
  return low;
}

// An axis on which the stretches with data follow one another, a sliver apart.
function closedAxis(stretches) {
  const covered = stretches.reduce((sum, [start, end]) => sum + end - start, 0) || 1000;
  const sliver = covered * Math.min(0.015, 0.15 / stretches.length), starts = stretches.map(each => each[0]), places = [0];
  for (const [start, end] of stretches) places.push(places.at(-1) + end - start + sliver);
  const index = (edges, value) => Math.min(Math.max(firstFrom(edges, value + 1e-3) - 1, 0), stretches.length - 1);
  const within = (k, offset) => Math.min(Math.max(offset, 0), stretches[k][1] - starts[k]);
  return {
    place(ms) { const k = index(starts, ms); return places[k] + within(k, ms - starts[k]); },
    time(place) { const k = index(places, place); return starts[k] + within(k, place - places[k]); },
    around: ms => stretches[index(starts, ms)],
    closes: span => stretches.filter(([start, end]) => !span || (end >= span[0] && start <= span[1])).length > 1,
    margin: sliver / 2,
    // Ticks at the stretches' starts, and inside any stretch that is wide enough to need more.
    ticks([from, to], most) {
      const room = (to - from) / most, tickvals = [];
      for (let next = from; next < to - room / 3; next = tickvals.at(-1) + room) {
        const start = places[firstFrom(places, next)];
        const place = start - next < room ? start : this.place(Math.ceil(this.time(next) / 6e4) * 6e4);
        tickvals.push(Math.max(place, next));
      }
      const label = place => clock(this.time(place)).replace(/(.*) (.*):..$/, "$2<br>$1");
      return { tickvals, ticktext: tickvals.map(label), showgrid: false, ticks: "outside", tickangle: 0 };
    },
    // One shape for all the closed gaps in view.
    seams([from, to]) {
      const shown = places.slice(1, -1).filter(place => from < place && place < to);
      const path = shown.map(place => `M${place - sliver / 2},0V1`).join("");
      return { type: "path", path, xref: "x", yref: "paper", layer: "below", visible: shown.length < 80, line: { width: 1, color: "#9aa4b1", dash: "dot" } };
    },
  };
}
