// Fits a figure's layout to the width that it has: titles wrap, legends go under them, and a grid loses columns.
const NARROW_PX = 640, TITLE_LINE_PX = 17, LEGEND_ROW_PX = 19, LEGEND_SYMBOL_PX = 46, LEAST_CELL_PX = 150, TICKS_PX = 42;
const ruler = document.createElement("canvas").getContext("2d");
const tagOf = number => (number ? number + 1 : "");

function textWidth(text, font) {
  ruler.font = `${font} system-ui, sans-serif`;
  return ruler.measureText(text.replace(/&\w+;/g, "m")).width;
}

// Breaks the title into lines of at most this width, and gives the width of each.
function wrapTitle(title, width) {
  const measure = text => textWidth(text, "bold 13px"), lines = [];
  for (const word of title.text.replace(/<\/?b>/g, "").split(" ").filter(Boolean)) {
    if (lines.length && measure(`${lines.at(-1)} ${word}`) <= width) lines.push(`${lines.pop()} ${word}`);
    else lines.push(word);
  }
  Object.assign(title, { text: lines.map(line => `<b>${line}</b>`).join("<br>"), align: "left" });
  return lines.map(measure);
}

// Gives each row of plots its head room, from the top. Returns each row's domain, and sets the figure's height.
function stackRows(layout, headsPx, plotPx, belowPx) {
  layout.margin.t = Math.max(layout.margin.t, headsPx[0] + 24);
  const tops = [0];
  for (const head of headsPx.slice(1)) tops.push(tops.at(-1) + plotPx + belowPx + head);
  const height = tops.at(-1) + plotPx;
  layout.height = height + layout.margin.t + layout.margin.b;
  return tops.map(top => [Math.max(1 - (top + plotPx) / height, 0), 1 - top / height]);
}

function arrangePanels(layout, data, width) {
  const { l: left, r: right } = layout.margin, plotWidth = width - left - right, shift = width < NARROW_PX ? left : 0;
  const heads = layout.annotations.map((title, row) => {
    const legend = `legend${tagOf(row)}`, lines = wrapTitle(title, plotWidth + shift);
    const entries = data.filter(trace => trace.legend === legend && trace.showlegend !== false);
    const widths = entries.map(trace => textWidth(trace.name, "11px") + LEGEND_SYMBOL_PX), whole = widths.reduce((a, b) => a + b, 0);
    const across = whole < plotWidth ? widths.length : Math.floor(plotWidth / Math.max(...widths));
    const legendPx = widths.length && Math.ceil(widths.length / Math.max(across, 1)) * LEGEND_ROW_PX + 10;
    const beside = (lines.at(-1) ?? 0) - shift + whole + 12 < plotWidth && lines.length < 2;
    Object.assign(title, { xshift: -shift, yshift: beside || !legendPx ? 3 + 5 * !!shift : legendPx });
    Object.assign(layout[legend], { maxheight: Math.max(legendPx + LEGEND_ROW_PX, 30) });
    return Math.max(title.yshift + lines.length * TITLE_LINE_PX + 4, legendPx, 26);
  });
  stackRows(layout, heads, layout.meta.panel_px, TICKS_PX).forEach((domain, row) => {
    layout[`yaxis${tagOf(row)}`].domain = domain;
    layout[`legend${tagOf(row)}`].y = layout.annotations[row].y = domain[1];
  });
}

function arrangeGrid(layout, width) {
  const { across: most, cell_px: cellPx, gutter: share } = layout.meta, plotWidth = width - layout.margin.l - layout.margin.r;
  const gutterPx = Math.max(share * plotWidth, 60), gutter = gutterPx / plotWidth;
  const across = Math.max(Math.min(most, Math.floor((plotWidth + gutterPx) / (LEAST_CELL_PX + gutterPx))), 1), step = (1 + gutter) / across;
  const lines = Math.max(...layout.annotations.map(title => wrapTitle(title, (step - gutter) * plotWidth).length));
  const heads = Array(Math.ceil(layout.annotations.length / across)).fill(lines * TITLE_LINE_PX + 9);
  const rows = stackRows(layout, heads, cellPx, TICKS_PX + 22);
  layout.annotations.forEach((title, cell) => {
    const x = (cell % across) * step, domain = rows[Math.floor(cell / across)];
    layout[`xaxis${tagOf(cell)}`].domain = [x, Math.min(x + step - gutter, 1)];
    layout[`yaxis${tagOf(cell)}`].domain = domain;
    Object.assign(title, { x, y: domain[1] });
  });
}

// Changes the layout that it is given, and the height of its place on the page.
function arrange(place, layout, data) {
  const width = place.clientWidth;
  if (width < NARROW_PX) layout.margin = { ...layout.margin, l: 56, r: 6 };
  if (layout.meta.across) arrangeGrid(layout, width);
  else arrangePanels(layout, data, width);
  place.style.height = `${layout.height}px`;
  // A finger on a plot scrolls the page, until the reader picks the zoom tool.
  const dragmode = place.layout?.dragmode ?? (matchMedia("(pointer: coarse)").matches ? false : "zoom");
  return { ...layout, width, dragmode };
}

function onNewWidth(place, redraw) {
  let width = place.clientWidth;
  addEventListener("resize", () => width !== place.clientWidth && (width = place.clientWidth) && redraw());
}
