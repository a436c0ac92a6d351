// Draws the page's figures, and keeps those against time on one span.
const onView = [];
let view = null;

function setView(span, label = "") {
  view = span;
  const bar = document.getElementById("view");
  bar.hidden = !span;
  if (span) bar.firstChild.textContent = `${label}${clock(span[0])} to ${clock(span[1])}`;
  if (!label) document.querySelector("tr.open")?.classList.remove("open");
  onView.forEach(show => show(span));
}

function openSpan([start, end], label) {
  const margin = Math.max((end - start) / 200, 500);
  setView([start - margin, end + margin], label);
}

function unpack({ plots, arrays }) {
  const types = { time: Float64Array, real: Float32Array, integer: Int16Array };
  const decoded = arrays.map(([kind, text]) => {
    const binary = atob(text), bytes = new Uint8Array(binary.length);
    for (let k = 0; k < bytes.length; k++) bytes[k] = binary.charCodeAt(k);
    return new types[kind](bytes.buffer);
  });
  return JSON.parse(JSON.stringify(plots), (_, value) => (value?.array === undefined ? value : decoded[value.array]));
}

// The angle to any direction follows from those to +X, +Y and +Z, whose traces `meta` numbers.
function anglesFrom(direction, traces) {
  const size = Math.hypot(...direction), degree = Math.PI / 180;
  return traces.filter(trace => trace.meta === 0).map(first => {
    const three = traces.filter(trace => trace.yaxis === first.yaxis && trace.opacity === first.opacity);
    const cosine = k => three.reduce((sum, trace) => sum + direction[trace.meta] * Math.cos(trace.y[k] * degree), 0) / size;
    const y = first.y.map((_, k) => Math.acos(Math.max(-1, Math.min(1, cosine(k)))) / degree);
    return { ...first, y, name: "", visible: true, showlegend: false };
  });
}

// The figure as it is drawn for the span in view. Traces are cut to it, so that the y axes fit what is seen.
function framed(figure, closed, width) {
  const layout = structuredClone(figure.layout), closing = closed?.closes(view), x = closing ? closed.place : utc;
  const data = (figure.direction ? anglesFrom(figure.direction, figure.data) : figure.data).map(trace => {
    const cut = view && !trace.customdata;
    const first = cut ? Math.max(firstFrom(trace.x, view[0]) - (trace.mode === "lines"), 0) : 0;
    const stop = cut ? firstFrom(trace.x, view[1]) + (trace.mode === "lines") : undefined;
    const times = Array.from(trace.x.slice(first, stop)), y = trace.y.slice(first, stop);
    const hover = closing && !trace.hoverinfo ? { text: times.map(clock), hovertemplate: "%{text}: %{y}" } : {};
    return { ...trace, ...hover, x: times.map(ms => x(ms)), y };
  });
  let axis = view ? { range: view.map(utc) } : {};
  if (closing) {
    const [from, to] = (view ?? [-Infinity, Infinity]).map(closed.place), range = [from - closed.margin, to + closed.margin];
    axis = { type: "linear", range, ...closed.ticks(range, width / 120) };
    const shades = (layout.shapes ?? []).map(each => ({ ...each, x0: x(fromUtc(each.x0)), x1: x(fromUtc(each.x1)) }));
    layout.shapes = [...shades, closed.seams(range)];
  }
  for (const name in layout) if (name.startsWith("xaxis")) Object.assign(layout[name], structuredClone(axis));
  return { data, layout };
}

function showPlot(place, figure) {
  const config = { displaylogo: false, doubleClick: false, showTips: false, modeBarButtons: [["toImage", "zoom2d", "pan2d"]] };
  const stretches = figure.layout.meta?.stretches_ms, closed = stretches?.length ? closedAxis(stretches) : null;
  if (!stretches) {
    const drawGrid = () => Plotly.react(place, figure.data, arrange(place, structuredClone(figure.layout), figure.data), { ...config, doubleClick: "reset" });
    onNewWidth(place, drawGrid);
    return drawGrid();
  }
  let zoomed = {}, pending;
  const draw = () => {
    const { data, layout } = framed(figure, closed, place.clientWidth);
    for (const name in zoomed) Object.assign(layout[name], { range: zoomed[name], autorange: false });
    zoomed = {};
    Plotly.react(place, data, arrange(place, layout, data), config);
  };
  // The plots on screen are drawn first, and the page answers between them.
  figure.redraw = () => {
    const { top, bottom } = place.getBoundingClientRect();
    clearTimeout(pending);
    pending = setTimeout(draw, bottom > 0 && top < innerHeight ? 0 : 100);
  };
  onView.push(figure.redraw);
  onNewWidth(place, figure.redraw);
  draw();
  place.on("plotly_doubleclick", () => setView(null));
  place.on("plotly_relayout", change => {
    const moved = Object.keys(change).filter(key => key.endsWith(".range[0]")).map(key => key.split(".")[0]);
    const along = moved.find(name => name.startsWith("xaxis"));
    if (!along) return;
    for (const name of moved) if (name.startsWith("yaxis")) zoomed[name] = place.layout[name].range;
    setView([0, 1].map(end => change[`${along}.range[${end}]`]).map(closed?.closes(view) ? closed.time : fromUtc));
  });
  // A point's customdata is the relative path of a page.
  place.on("plotly_click", ({ points: [point] }) => {
    if (point.customdata) location.href = point.customdata.split("/").map(encodeURIComponent).join("/");
    else if (closed?.closes(view)) openSpan(closed.around(closed.time(point.x)));
  });
}

function offerAxes(chooser, figure) {
  const buttons = [...chooser.querySelectorAll("button")], input = chooser.querySelector("input");
  const choose = (direction, chosen) => {
    buttons.forEach(button => button.setAttribute("aria-pressed", button === chosen));
    figure.direction = direction;
    figure.redraw?.();
  };
  buttons.forEach((button, k) => {
    button.onclick = () => choose([0, 1, 2].map(axis => (axis === k >> 1 ? 1 - 2 * (k % 2) : 0)), button);
    if (button.getAttribute("aria-pressed") === "true") button.onclick();
  });
  input.oninput = () => {
    const direction = input.value.split(/[\s,;()]+/).filter(Boolean).map(Number);
    const valid = direction.length === 3 && Math.hypot(...direction) > 0;
    input.setAttribute("aria-invalid", !valid && input.value !== "");
    if (valid) choose(direction);
  };
}

addEventListener("DOMContentLoaded", () => {
  const plots = unpack(JSON.parse(document.getElementById("data").textContent));
  document.querySelector("#view button").onclick = () => setView(null);
  for (const chooser of document.querySelectorAll(".chooser")) offerAxes(chooser, plots[chooser.dataset.for]);
  for (const button of document.querySelectorAll(".span")) {
    const row = button.closest("tr");
    row.onclick = () => {
      document.querySelector("tr.open")?.classList.remove("open");
      row.classList.add("open");
      openSpan([+button.dataset.start, +button.dataset.end], `${button.textContent}: `);
    };
  }
  for (const place of document.querySelectorAll("[data-plot]")) {
    const plot = plots[place.dataset.plot];
    if (place.id === "body-view") showBody(place, plot);
    else if (window.Plotly) setTimeout(showPlot, 0, place, plot);
    else {
      place.style.height = "";
      place.textContent = `This plot needs the archive's ${document.getElementById("plotly").getAttribute("src")}, which is missing.`;
    }
  }
});
