// The chart layer, and the only file that knows Bokeh. charts.py describes a chart's fields.
// Bokeh draws, pans and zooms. The legend, the buttons and the readout are HTML, so that they wrap on
// a phone, work by keyboard and reach a screen reader.
const COLOURS = {
  ink: "#1d2733", grey: "#586574", blue: "#0072b2", red: "#d55e00",
  green: "#008a63", purple: "#a6509a", amber: "#b97e00",
};
const GRID_COLOUR = "#e6ebf0";
const BAND_OPACITY = 0.16;
const CHART_HEIGHT = 300;
const BAR_ROW_HEIGHT = 28;
// The room that a label needs, in pixels: on the horizontal axis, and on the vertical one.
const TICK_ROOM = 75;
const VALUE_TICK_ROOM = 55;
// From this share of the width on, the readout lies to the left, where a forecast's past is.
const READOUT_TURN = 0.4;
const FEWEST_STEPS_SHOWN = 3;
const ZOOM_FACTOR = 2;
// A sparkline's height spans at least this share of its values, so that a steady series looks steady.
const LEAST_SPARKLINE_SPAN = 0.5;

const isKnown = (value) => value !== null && value !== undefined;
const colourOf = (part) => COLOURS[part.colour ?? "blue"];
const valuesOf = (layer) => (layer.kind === "band" ? [layer.low, layer.high] : [layer.y]);

// The stretches of consecutive indices at which there is a value.
function findRuns(values) {
  const runs = [];
  values.forEach((value, i) => {
    if (!isKnown(value)) return;
    if (!isKnown(values[i - 1])) runs.push([]);
    runs.at(-1).push(i);
  });
  return runs;
}

// How to draw each kind of layer. `step` is the usual distance between the values of `x`.
const LAYERS = {
  line(plot, layer, x) {
    const color = colourOf(layer);
    const runs = layer.joined ? [findRuns(layer.y).flat()] : findRuns(layer.y);
    const pick = (values) => runs.map((run) => run.map((i) => values[i]));
    const source = new Bokeh.ColumnDataSource({ data: { xs: pick(x), ys: pick(layer.y) } });
    plot.multi_line({ field: "xs" }, { field: "ys" }, {
      source, line_color: color, line_width: layer.width ?? 2, line_join: "round",
      line_dash: { value: layer.dashed ? [6, 4] : [] },
    });
    // A value between two gaps has no line.
    const dots = runs.filter((run) => layer.dots || run.length === 1).flat();
    plot.scatter(dots.map((i) => x[i]), dots.map((i) => layer.y[i]), { color, size: 5 });
  },
  band(plot, layer, x, step) {
    const outlines = findRuns(layer.low).map((run) => {
      const widths = run.length > 1 ? [0] : [-step / 4, step / 4];
      const edge = (values) => run.flatMap((i) => widths.map((width) => [x[i] + width, values[i]]));
      return [...edge(layer.high), ...edge(layer.low).reverse()];
    });
    const pick = (axis) => outlines.map((outline) => outline.map((corner) => corner[axis]));
    const source = new Bokeh.ColumnDataSource({ data: { xs: pick(0), ys: pick(1) } });
    plot.patches({ field: "xs" }, { field: "ys" }, { source, fill_color: colourOf(layer), fill_alpha: BAND_OPACITY, line_color: null });
  },
  points(plot, layer, x) {
    const known = findRuns(layer.y).flat();
    const [xs, ys] = [x, layer.y].map((values) => known.map((i) => values[i]));
    const color = colourOf(layer);
    plot.scatter(xs, ys, { size: layer.size ?? 6, line_color: color, fill_color: layer.hollow ? "white" : color, fill_alpha: layer.hollow ? 1 : 0.6 });
    if (layer.low) plot.segment(xs, known.map((i) => layer.low[i]), xs, known.map((i) => layer.high[i]), { line_color: color, line_width: 2 });
  },
  bars(plot, layer, x, step) {
    const known = findRuns(layer.y).flat();
    plot.vbar({ x: known.map((i) => x[i]), top: known.map((i) => layer.y[i]), bottom: 0, width: 0.8 * step, color: colourOf(layer) });
  },
};

function createPlot(options) {
  const plot = Bokeh.Plotting.figure({
    sizing_mode: "stretch_width", tools: [], toolbar_location: null, context_menu: null,
    outline_line_color: null, min_border_left: 0, min_border_right: 24, ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({
      axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null,
      major_label_text_color: COLOURS.grey, major_label_text_font_size: "13px", major_label_text_font: "system-ui",
    });
  }
  plot.xaxis.major_label_policy = new Bokeh.NoOverlap({ min_distance: 8 });
  for (const grid of plot.center) grid.grid_line_color = GRID_COLOUR;
  return plot;
}

const createNumberTicks = () => new Bokeh.NumeralTickFormatter({ format: "0,0.[000000]" });

// Empties the figure, and frees the plot that it held.
function clearFigure(figure) {
  const { plot, drawn } = figure;
  drawn?.then(() => plot.document.clear());
  figure.replaceChildren();
  figure.classList.remove("drawn");
}

// Bokeh resizes a plot too late for the printer, which gets a copy that scales with the paper.
function showPlot(figure, box, plot) {
  Bokeh.logger.set_level("warn");
  const copy = add(figure, "div", { class: "on-paper" });
  figure.plot = plot;
  figure.drawn = Bokeh.Plotting.show(plot, box).then((view) => {
    if (figure.plot !== plot) return view;
    figure.copyForPrint = () => copy.replaceChildren(view.export("png").canvas);
    figure.classList.add("drawn");
    return view;
  });
}

addEventListener("beforeprint", () => {
  for (const figure of document.querySelectorAll("figure.drawn")) {
    if (figure.offsetParent) figure.copyForPrint();
  }
});

function addLegend(parent, chart) {
  const legend = add(parent, "p", { class: "legend" });
  if (chart.unit) add(legend, "b", {}, chart.unit);
  let bands = 0;
  const entries = chart.layers.filter((layer) => layer.name && valuesOf(layer)[0].some(isKnown)).map((layer) => {
    // Bands come widest first, and each darkens those beneath it.
    const shade = layer.kind === "band" ? 1 - (1 - BAND_OPACITY) ** ++bands : 1;
    return { ...layer, shade };
  });
  const marks = new Map((chart.marks ?? []).map((mark) => [mark.name, { colour: "red", ...mark, kind: "mark", shade: 1 }]));
  const isBand = (entry) => Number(entry.kind === "band");
  for (const entry of [...entries.sort((a, b) => isBand(a) - isBand(b)), ...marks.values()]) {
    const kinds = [entry.kind, entry.dashed && "dashed", entry.hollow && "hollow"].filter(Boolean);
    add(legend, "span", { class: kinds.join(" "), style: `--colour: ${colourOf(entry)}; --shade: ${entry.shade}` }, entry.name);
  }
}

function addMark(plot, mark, step) {
  const color = colourOf({ colour: "red", ...mark });
  const left = isKnown(mark.end) ? mark.x - step / 2 : mark.x;
  plot.add_layout(new Bokeh.Span({ location: left, dimension: "height", line_color: color, line_width: 2 }));
  if (!isKnown(mark.end)) return;
  plot.add_layout(new Bokeh.BoxAnnotation({ left, right: mark.end + step / 2, fill_color: color, fill_alpha: 0.1, line_color: null, level: "underlay" }));
}

// The value axis spans what is in view. It starts at zero, unless that would flatten the lines.
function fitValueAxis(plot, chart) {
  const { start, end } = plot.x_range;
  const values = chart.layers.flatMap((layer) => [layer.y, layer.low, layer.high].flatMap((line = []) =>
    line.filter((value, i) => isKnown(value) && chart.x[i] >= start && chart.x[i] <= end)));
  if (!values.length) return;
  if (chart.from_zero || chart.layers.some((layer) => layer.kind === "bars")) values.push(0);
  let low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  if (low > 0 && low < high / 2) low = 0;
  const margin = 0.05 * (high - low || Math.abs(high) || 20);
  plot.y_range.setv({ start: low - margin / (low === 0 ? 4 : 1), end: high + margin });
}

// Returns functions that move the chart's window. The window never leaves the data.
function createZoom(plot, opening) {
  const range = plot.x_range;
  const [first, last] = range.bounds;
  function show(start, end) {
    const width = Math.min(Math.max(end - start, range.min_interval), last - first);
    const left = Math.min(Math.max((start + end - width) / 2, first), last - width);
    range.setv({ start: left, end: left + width });
  }
  return {
    scale(factor, centre = (range.start + range.end) / 2) {
      show(centre - (centre - range.start) * factor, centre + (range.end - centre) * factor);
    },
    include(x) {
      const half = (range.end - range.start) / 2;
      if (x < range.start || x > range.end) show(x - half, x + half);
    },
    showAll: () => show(first, last),
    reset: () => show(...opening),
  };
}

function fillReadout(readout, chart, index, step) {
  const x = chart.x[index];
  readout.replaceChildren();
  add(readout, "b", {}, chart.x_name ? `${chart.x_name}: ${formatNumber(x)}` : formatTime(x, step));
  const list = add(readout, "dl");
  const known = chart.layers.filter((layer) => layer.name && isKnown(valuesOf(layer)[0][index]));
  const bands = known.filter((layer) => layer.kind === "band").reverse();
  const rows = [...known.filter((layer) => layer.kind !== "band"), ...bands].map(({ name, y, low, high }) => [
    name, low ? formatRange(low[index], high[index], chart.unit) : formatAmount(y[index], chart.unit),
  ]);
  for (const [name, values] of Object.entries(chart.also_read ?? {})) {
    if (isKnown(values[index])) rows.push([name, formatNumber(values[index])]);
  }
  for (const [name, text] of [...rows, ...(chart.describe?.(index) ?? [])]) {
    add(list, "dt", {}, name);
    add(list, "dd", {}, text);
  }
}

// Shows the values at the pointer, at a tap, or where the keys have moved to.
function addReadout(figure, box, chart, zoom, step) {
  const { plot } = figure;
  const readout = add(figure, "div", { class: "readout", role: "status", hidden: "" });
  const cursor = new Bokeh.Span({ dimension: "height", line_color: COLOURS.grey, line_dash: [2, 3], level: "overlay", visible: false });
  plot.add_layout(cursor);
  let index = chart.first_read ?? 0;

  function read(wanted) {
    index = Math.min(Math.max(wanted, 0), chart.x.length - 1);
    const x = chart.x[index];
    zoom.include(x);
    cursor.setv({ location: x, visible: true });
    fillReadout(readout, chart, index, step);
    const { start, end } = plot.x_range;
    readout.classList.toggle("left", (x - start) / (end - start) > READOUT_TURN);
    readout.hidden = false;
  }
  function hide() {
    readout.hidden = true;
    cursor.visible = false;
  }

  figure.drawn.then((view) => {
    box.onpointermove = box.onclick = (event) => {
      if (event.buttons) return;
      const { start, end } = plot.x_range;
      const x = view.frame.x_scale.invert(event.clientX - box.getBoundingClientRect().left);
      const distances = chart.x.map((other) => (other < start || other > end ? Infinity : Math.abs(other - x)));
      read(distances.indexOf(distances.reduce((a, b) => Math.min(a, b))));
    };
  });
  // A finger leaves as soon as it lifts, and the values should stay.
  box.onpointerleave = (event) => event.pointerType === "mouse" && hide();
  box.onblur = hide;
  box.onfocus = () => box.matches(":focus-visible") && read(index);

  const leap = chart.x_name || step > DAY ? 10 : step === DAY ? 7 : Math.round(DAY / step);
  const keys = {
    ArrowLeft: () => read(index - 1),
    ArrowRight: () => read(index + 1),
    PageUp: () => read(index - leap),
    PageDown: () => read(index + leap),
    Home: () => read(0),
    End: () => read(Infinity),
    "+": () => zoom.scale(1 / ZOOM_FACTOR, chart.x[index]),
    "=": () => zoom.scale(1 / ZOOM_FACTOR, chart.x[index]),
    "-": () => zoom.scale(ZOOM_FACTOR, chart.x[index]),
    0: zoom.reset,
    Escape: hide,
  };
  box.onkeydown = (event) => {
    if (!(event.key in keys) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys[event.key]();
  };
}

// Draws lines, bands, points, bars and marks over time, or over a number if there is an `x_name`.
// Besides the fields in charts.py, `describe(index)` may give more rows of [name, text] for the readout.
function drawChart(figure, chart) {
  clearFigure(figure);
  const { x } = chart;
  const step = findStep(x);
  const margin = Math.max(step / 2, (x.at(-1) - x[0]) / 500);
  const [from, to] = chart.window ?? [x[0], x.at(-1)];
  const bounds = [x[0] - margin, x.at(-1) + margin];
  const opening = [from - step / 2, to + margin];
  const pan = new Bokeh.PanTool({ dimensions: "width" });
  // A bare wheel still scrolls the page. This tool also serves a pinch.
  const wheel = new Bokeh.WheelZoomTool({ dimensions: "width", modifiers: { ctrl: true }, maintain_focus: false });
  const plot = createPlot({
    height: chart.height ?? CHART_HEIGHT,
    x_axis_type: chart.x_name ? "linear" : "datetime",
    x_range: new Bokeh.Range1d({ start: opening[0], end: opening[1], bounds, min_interval: Math.min(FEWEST_STEPS_SHOWN, x.length) * step }),
    y_range: new Bokeh.Range1d({ start: 0, end: 1 }),
    tools: [pan, wheel], active_drag: pan, active_scroll: wheel,
  });
  plot.yaxis.formatter = createNumberTicks();
  plot.yaxes[0].ticker.desired_num_ticks = Math.round(plot.height / VALUE_TICK_ROOM);
  plot.xaxis.formatter = chart.x_name ? createNumberTicks() : new Bokeh.DatetimeTickFormatter({
    minutes: "%H:%M", hourmin: "%H:%M", hours: "%H:%M", days: "%-d %b\n%a", months: "%b %Y", years: "%Y", boundary_scaling: step < DAY,
  });
  for (const layer of chart.layers) LAYERS[layer.kind](plot, layer, x, step);
  for (const mark of chart.marks ?? []) addMark(plot, mark, step);

  const zoom = createZoom(plot, opening);
  const top = add(figure, "div", { class: "chart-top" });
  addLegend(top, chart);
  const buttons = add(top, "div", { class: "zoom on-screen", role: "group", "aria-label": "Zoom" });
  add(buttons, "button", { "aria-label": "Zoom in" }, "+").onclick = () => zoom.scale(1 / ZOOM_FACTOR);
  add(buttons, "button", { "aria-label": "Zoom out" }, "−").onclick = () => zoom.scale(ZOOM_FACTOR);
  if (from > x[0] || to < x.at(-1)) add(buttons, "button", {}, "Show all").onclick = zoom.showAll;
  add(buttons, "button", {}, "Reset").onclick = zoom.reset;

  const keys = "The arrow keys, Page Up and Page Down read its values. Plus and minus zoom.";
  const box = add(figure, "div", {
    class: "plot on-screen", tabindex: 0, role: "application", "aria-label": `${chart.title}. ${keys}`, style: `height: ${plot.height}px`,
  });
  function fitAxes() {
    const stepsInView = (plot.x_range.end - plot.x_range.start) / step;
    plot.xaxes[0].ticker.desired_num_ticks = Math.max(Math.floor(Math.min(box.clientWidth / TICK_ROOM, stepsInView - 1)), 2);
    fitValueAxis(plot, chart);
  }
  fitAxes();
  plot.x_range.change.connect(fitAxes);
  new ResizeObserver(() => box.clientWidth && fitAxes()).observe(box);
  showPlot(figure, box, plot);
  addReadout(figure, box, chart, zoom, step);
  if (chart.x_name) add(figure, "p", { class: "axis-name" }, chart.x_name);
}

// Draws a horizontal bar for each [name, value] of `bars`, with the value beside its name.
function drawNamedBars(figure, { title, bars, unit }) {
  clearFigure(figure);
  const names = bars.map(([name, value]) => `${name}: ${value > 0 ? "+" : ""}${formatAmount(value, unit)}`);
  const plot = createPlot({ height: BAR_ROW_HEIGHT * (bars.length + 1), y_range: new Bokeh.FactorRange({ factors: names.toReversed() }) });
  plot.hbar({ y: names, left: 0, right: bars.map(([, value]) => value), height: 0.6, color: bars.map(([, value]) => COLOURS[value < 0 ? "red" : "blue"]) });
  plot.ygrid.grid_line_color = null;
  plot.xaxis.formatter = createNumberTicks();
  plot.xaxes[0].ticker.desired_num_ticks = 3;
  showPlot(figure, add(figure, "div", { class: "on-screen", role: "img", "aria-label": `${title}. ${names.join(", ")}` }), plot);
}

// Adds a word-sized chart of `lines`, each [values, colour], on a shared scale.
// It is plain SVG, as a table may hold a thousand, and a Bokeh plot takes a tenth of a second.
function addSparkline(parent, lines) {
  const known = lines.flatMap(([values]) => values.filter(isKnown));
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const span = Math.max(high - low, LEAST_SPARKLINE_SPAN * Math.abs(high)) || 1;
  const svg = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  const box = { class: "sparkline", viewBox: `0 0 ${Math.max(lines[0][0].length - 1, 1)} 100`, preserveAspectRatio: "none", "aria-hidden": true };
  for (const [name, value] of Object.entries(box)) svg.setAttribute(name, value);
  for (const [values, colour] of lines) {
    const corner = (i) => `${i},${Math.round(50 - (100 * (values[i] - (low + high) / 2)) / span)}`;
    add(svg, "path", { d: findRuns(values).map((run) => `M${run.map(corner).join(" ")}h0`).join(""), stroke: COLOURS[colour] });
  }
}

// Draws the charts that Python wrote into a section, the first time that it is shown.
function drawEmbeddedCharts(section) {
  for (const figure of section.querySelectorAll("figure[data-chart]")) {
    if (!figure.plot) drawChart(figure, JSON.parse(figure.dataset.chart));
  }
}
