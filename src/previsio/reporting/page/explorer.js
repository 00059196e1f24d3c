// One forecast's view. Names come from users' files, so they are only ever set as text.
const GAP = 65535;
const MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Enter: 0, " ": 0 };
let data = null;
let chosen = 0;

function unpacked([least, step, text]) {
  const bytes = new DataView(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);
  return Array.from({ length: bytes.byteLength / 2 }, (_, i) => {
    const code = bytes.getUint16(2 * i, true);
    const value = least + code * step;
    return code === GAP ? null : Math.abs(value) < step / 2 ? 0 : value;
  });
}

function fillList(id, lines, otherwise = "") {
  const list = byId(id);
  list.replaceChildren();
  for (const line of lines?.length ? lines : [otherwise]) add(list, "li", line.startsWith("WARNING") ? { class: "warning" } : {}, line);
}

function drawCharts(series) {
  const line = (name) => unpacked(series.lines[name]);
  const gaps = (count) => Array(count).fill(null);
  const ahead = (name) => [...gaps(data.start), ...line(name)];
  const seen = line("y");
  const bands = data.levels.map((level) => [level, ahead(`lo_${level}`), ahead(`hi_${level}`)]);
  drawChart(byId("ahead"), data.times, [...seen, ...gaps(data.times.length - data.start)], ahead("forecast"), bands, data.unit);
  byId("tested").hidden = !series.scores;
  if (!series.scores) return;
  const widest = data.levels.at(-1);
  const past = [[widest, line(`past_lo_${widest}`), line(`past_hi_${widest}`)]];
  drawChart(byId("past"), data.times.slice(0, data.start), seen, line("past_forecast"), past, data.unit);
}

function drawDrivers(drivers) {
  const box = byId("drivers");
  const largest = Math.max(...drivers.map(([, move]) => Math.abs(move)));
  const shown = drivers.filter(([, move]) => Math.abs(move) > largest / 500);
  box.replaceChildren();
  if (!shown.length) add(box, "span", { class: "quiet" }, "Its model does not say.");
  for (const [name, move] of shown.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]))) {
    const size = (50 * Math.abs(move)) / largest;
    add(box, "span", {}, name);
    const style = `width: ${size}%; margin-left: ${move < 0 ? 50 - size : 50}%`;
    add(add(box, "span"), "i", { class: move < 0 ? "down" : "", style });
    add(box, "span", {}, move.toLocaleString("en", { maximumSignificantDigits: 3, signDisplay: "always" }));
  }
}

function drawMap() {
  const [map, scale] = [byId("map"), byId("scale")];
  byId("areas").hidden = !data.map;
  map.replaceChildren();
  scale.replaceChildren();
  if (!data.map) return;
  map.setAttribute("viewBox", data.map.view);
  const areas = data.map.areas.map(([name, d, fill], position) => {
    const index = data.series.findIndex((series) => series.name === name);
    const area = add(map, "path", { d, fill, role: "radio", "data-index": index });
    add(area, "title", {}, name);
    area.onclick = () => show(index);
    area.onkeydown = (event) => {
      if (!(event.key in MOVES)) return;
      event.preventDefault();
      const next = areas.at((position + MOVES[event.key]) % areas.length);
      next.onclick();
      next.focus();
    };
    return area;
  });
  add(map, "path", { id: "picked", "aria-hidden": true });
  scale.append(number(data.map.scale[0]));
  add(scale, "span", { style: `background: linear-gradient(90deg, ${data.map.ramp.join(", ")})` });
  scale.append(`${number(data.map.scale[1])} ${data.unit}`);
}

function markOnMap() {
  const areas = [...byId("map").querySelectorAll("[data-index]")];
  const picked = areas.find((area) => Number(area.dataset.index) === chosen);
  byId("picked")?.setAttribute("d", picked?.getAttribute("d") ?? "");
  for (const area of areas) {
    area.setAttribute("aria-checked", area === picked);
    area.setAttribute("tabindex", area === (picked ?? areas[0]) ? 0 : -1);
  }
}

function show(index) {
  const series = data.series[(chosen = index)];
  const amount = (value) => `${number(value)} ${data.unit}`.trim();
  byId("choice").value = index;
  byId("tip").hidden = true;
  byId("headline").textContent = `${series.name}: ` +
    (series.total === null ? `${amount(series.mean)} expected on average` : `${amount(series.total)} expected in all`);
  const steps = data.times.length - data.start;
  byId("range").textContent = (steps > 1 ? `Over ${number(steps)} steps from ${data.times[data.start]}, with a mean of ${amount(series.mean)}.` : `For ${data.times.at(-1)}.`) +
    (series.range ? ` The sum's ${data.levels.at(-1)}% interval is ${number(series.range[0])} to ${amount(series.range[1])}.` : "");
  markOnMap();
  drawCharts(series);
  drawDrivers(series.drivers);
  fillList("findings", series.findings, "Nothing to report.");
  byId("scores").replaceChildren();
  for (const [test, ...scores] of series.scores ?? []) {
    const row = add(byId("scores"), "tr");
    for (const cell of [test, ...scores.map((score) => (score === null ? "" : `${score.toFixed(1)}%`))]) add(row, "td", {}, cell);
  }
}

function offerSeries() {
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = plain(byId("search").value.trim());
  const matches = [...data.series.keys()].filter((i) => plain(data.series[i].name).includes(wanted));
  byId("choice").replaceChildren(...matches.map((i) => new Option(data.series[i].name, i)));
  byId("matches").textContent = wanted ? `${number(matches.length)} of ${number(data.series.length)} series match.` : "";
  if (matches.length) show(matches.find((i) => plain(data.series[i].name) === wanted) ?? matches[0]);
}

function openForecast(script) {
  data = JSON.parse(script.textContent);
  byId("title").textContent = data.title;
  byId("subtitle").textContent = data.subtitle;
  byId("covers").textContent = `${data.levels.at(-1)}% covers`;
  byId("search").value = "";
  byId("search").hidden = data.series.length < 2;
  for (const id of ["verdict", "notes"]) {
    fillList(id, data[id]);
    byId(id).parentElement.hidden = !data[id].length;
  }
  const key = byId("key");
  key.replaceChildren();
  add(key, "span", { class: "seen" }, "observed");
  add(key, "span", { class: "mean" }, "forecast");
  data.levels.forEach((level, n) => add(key, "span", { style: `--shade: ${1 - 0.83 ** (data.levels.length - n)}` }, `${level}% interval`));
  drawMap();
  offerSeries();
}

byId("choice").onchange = () => show(Number(byId("choice").value));
byId("search").oninput = offerSeries;
addEventListener("resize", () => byId("explorer").hidden || drawCharts(data.series[chosen]));
