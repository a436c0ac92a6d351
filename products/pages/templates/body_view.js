// A sketch of the body among the directions around it.
function showBody(place, data) {
  const [svg, slider, caption] = place.children;
  const colours = ["#d55e00", "#009e73", "#0072b2"], axes = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];
  const row = (values, k, size) => Array.from(values.subarray(size * k, size * (k + 1)), each => each / data.one);
  let azimuth = 0.6, tilt = 0.35;
  const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];

  function toGcrs(q, v) {
    const twice = cross(q, v).map(each => 2 * each), more = cross(q, twice);
    return v.map((each, i) => each + q[3] * twice[i] + more[i]);
  }
  // Right, down, and towards the viewer.
  function onScreen([x, y, z]) {
    const right = y * Math.cos(azimuth) - x * Math.sin(azimuth), near = x * Math.cos(azimuth) + y * Math.sin(azimuth);
    return [right, near * Math.sin(tilt) - z * Math.cos(tilt), near * Math.cos(tilt) + z * Math.sin(tilt)];
  }
  function add(tag, attributes, text = "") {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.textContent = text;
  }
  function arrow({ way, from, to, colour, label }) {
    add("line", { x1: from * way[0], y1: from * way[1], x2: to * way[0], y2: to * way[1], stroke: colour, "stroke-width": 3 });
    add("circle", { cx: to * way[0], cy: to * way[1], r: 5 + 2 * way[2], fill: colour });
    add("text", { x: to * way[0] + 10, y: to * way[1] + 5, fill: colour, "font-size": 15, "font-weight": 600 }, label);
  }
  function draw() {
    const k = slider.valueAsNumber, body = v => onScreen(toGcrs(row(data.quaternions, k, 4), v)), half = [42, 42, 62];
    const arrows = [
      ...axes.map((axis, i) => ({ way: body(axis), from: half[i], to: 115, colour: colours[i], label: "XYZ"[i] })),
      ...data.directions.map(each => ({ way: onScreen(row(each.gcrs, k, 3)), from: 75, to: 190, colour: each.colour, label: each.name })),
    ];
    svg.replaceChildren();
    arrows.filter(each => each.way[2] < 0).forEach(arrow);
    for (const i of [0, 1, 2]) for (const side of [1, -1]) {
      if (side * body(axes[i])[2] <= 0) continue;
      const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1]].map(([a, b]) => {
        const signs = [];
        [signs[i], signs[(i + 1) % 3], signs[(i + 2) % 3]] = [side, a, b];
        return body(signs.map((sign, j) => sign * half[j])).slice(0, 2);
      });
      add("polygon", { points: corners.join(" "), fill: side > 0 ? ["#f2cfb3", "#b3e2d5", "#b3d5e8"][i] : "#dfe3e8", stroke: "#55606e" });
    }
    arrows.filter(each => each.way[2] >= 0).forEach(arrow);
    const light = data.sunlit[k] ? "sunlit" : "in eclipse", sigma = +data.sigma_deg[k].toPrecision(2);
    caption.textContent = `${clock(data.times[k])} UTC; ${data.good[k] ? "good" : "weak"}, 1-sigma ${sigma} deg; ${light}`;
  }
  slider.max = data.times.length - 1;
  slider.addEventListener("input", draw);
  svg.addEventListener("pointermove", event => {
    if (!event.buttons) return;
    azimuth -= event.movementX / 150;
    tilt = Math.max(-1.5, Math.min(1.5, tilt + event.movementY / 150));
    draw();
  });
  onView.push(span => {
    slider.value = span ? Math.min(firstFrom(data.times, span[0]), slider.max) : 0;
    draw();
  });
  draw();
}
