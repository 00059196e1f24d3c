// A line chart with bands, and the values under the pointer.
const byId = (id) => document.getElementById(id);

function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// Four significant digits, or all the whole ones.
function number(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

// The stretches of consecutive positions at which a line has a value.
function runs(values) {
  const found = [];
  values.forEach((value, i) => {
    if (value === null) return;
    if (i === 0 || values[i - 1] === null) found.push([]);
    found.at(-1).push(i);
  });
  return found;
}

// The value axis starts at zero, unless that would flatten the lines.
function valueAxis(lines) {
  const values = lines.flat().filter((value) => value !== null);
  let low = values.reduce((a, b) => Math.min(a, b), values[0] ?? 0);
  let high = values.reduce((a, b) => Math.max(a, b), low);
  if (low > 0 && low < 0.5 * high) low = 0;
  const margin = 0.05 * (high - low || Math.abs(high) || 1);
  [low, high] = [low === 0 ? 0 : low - margin, high + margin];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const tick = power * [1, 2, 5, 10].find((size) => (high - low) / (size * power) <= 5);
  const ticks = [];
  for (let n = Math.ceil(low / tick); n * tick <= high; n++) ticks.push(n * tick);
  const label = (value) => (value + 0).toLocaleString("en", { notation: tick >= 1e5 ? "compact" : "standard", maximumSignificantDigits: 7 });
  return { low, high, ticks, label };
}

// Positions and labels: where days begin, or months or years if the days are too many.
function timeAxis(times, most) {
  const days = (Date.parse(times.at(-1).slice(0, 10)) - Date.parse(times[0].slice(0, 10))) / 864e5;
  const [length, form] =
    days > 1500 ? [4, { year: "numeric" }] :
    days > 150 ? [7, { month: "short", year: "numeric" }] : [10, { day: "numeric", month: "short" }];
  const byClock = days < 2 && times[0].length > 10;
  const unit = (i) => (byClock ? times[i] : times[i].slice(0, length));
  const starts = times.map((_, i) => i).filter((i) => i > 0 && unit(i) !== unit(i - 1));
  const label = (i) => byClock ? times[i].slice(11) :
    new Date(times[i].slice(0, 10)).toLocaleDateString("en-GB", { ...form, timeZone: "UTC" });
  return starts.filter((_, n) => n % Math.ceil(starts.length / most) === 0).map((i) => [i, label(i)]);
}

// `bands` are [level, lows, highs], the narrowest first.
function drawChart(svg, times, seen, forecast, bands, unit) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const axis = valueAxis([seen, forecast, ...bands.at(-1).slice(1)]);
  const left = 12 + 7 * Math.max(...axis.ticks.map((value) => axis.label(value).length));
  const floor = height - 22;
  const x = (i) => left + ((width - left - 8) * i) / Math.max(times.length - 1, 1);
  const y = (value) => floor - ((floor - 6) * (value - axis.low)) / (axis.high - axis.low);
  for (const value of axis.ticks) {
    add(svg, "line", { x1: left, x2: width, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, axis.label(value));
  }
  for (const [i, label] of timeAxis(times, Math.max(Math.floor(width / 100), 2))) {
    add(svg, "line", { x1: x(i), x2: x(i), y1: 0, y2: floor });
    if (x(i) < width - 28) add(svg, "text", { x: x(i), y: height - 5, "text-anchor": "middle" }, label);
  }
  // A lone value gets a little width, or it would not show.
  const points = (values, run) => run.flatMap((i) => (run.length > 1 ? [0] : [-3, 3]).map((dx) => `${x(i) + dx},${y(values[i])}`));
  for (const [, lows, highs] of bands) {
    for (const run of runs(forecast)) {
      add(svg, "polygon", { class: "band", points: [...points(highs, run), ...points(lows, run).reverse()].join(" ") });
    }
  }
  for (const [values, kind] of [[forecast, "mean"], [seen, "seen"]]) {
    for (const run of runs(values)) add(svg, "polyline", { class: kind, points: points(values, run).join(" ") });
  }

  const cursor = add(svg, "line", { class: "cursor", y1: 0, y2: floor, visibility: "hidden" });
  const tip = byId("tip");
  let position = times.length - 1;
  function point(i) {
    position = Math.min(Math.max(i, 0), times.length - 1);
    for (const end of ["x1", "x2"]) cursor.setAttribute(end, x(position));
    cursor.setAttribute("visibility", "visible");
    tip.replaceChildren();
    add(tip, "b", {}, times[position]);
    if (seen[position] !== null) add(tip, "div", {}, `observed ${number(seen[position])} ${unit}`);
    if (forecast[position] !== null) {
      add(tip, "div", {}, `forecast ${number(forecast[position])} ${unit}`);
      for (const [level, lows, highs] of bands) add(tip, "div", {}, `${level}%: ${number(lows[position])} to ${number(highs[position])}`);
    }
    tip.hidden = false;
    tip.chart = svg;
    const box = svg.getBoundingClientRect();
    const beside = x(position) > width / 2 ? -tip.offsetWidth - 10 : 10;
    const furthest = document.documentElement.clientWidth - tip.offsetWidth - 4;
    tip.style.left = `${Math.max(Math.min(box.left + x(position) + beside, furthest), 4) + scrollX}px`;
    tip.style.top = `${box.top + scrollY}px`;
  }
  svg.onpointermove = svg.onpointerdown = svg.onclick = (event) =>
    point(Math.round((event.clientX - svg.getBoundingClientRect().left - left) / (x(1) - x(0))));
  svg.onkeydown = (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!move) return;
    event.preventDefault();
    point(position + move);
  };
  svg.onblur = () => {
    // A tap on the other chart shows its values before this one loses the focus.
    if (tip.chart === svg) tip.hidden = true;
    cursor.setAttribute("visibility", "hidden");
  };
  // A finger leaves as soon as it lifts, and the values should stay.
  svg.onpointerleave = (event) => event.pointerType === "mouse" && svg.onblur();
}
