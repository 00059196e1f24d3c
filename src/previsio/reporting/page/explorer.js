// One forecast's view. Names come from users' files, so they are only ever set as text.
const MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Enter: 0, " ": 0 };
let data = null;
let view = "";
// The number of the series that is shown, or -1 while a search matches none.
let chosen = 0;

function drawCharts(series) {
  const { lines } = series;
  const gaps = (count) => Array(count).fill(null);
  const ahead = (name) => [...gaps(data.start), ...lines[name]];
  const bands = data.levels.map((level) => [level, ahead(`lo_${level}`), ahead(`hi_${level}`)]);
  drawChart(byId("ahead"), data.times, [...lines.y, ...gaps(data.times.length - data.start)], ahead("forecast"), bands, data.unit);
  byId("tested").hidden = !series.scores;
  if (!series.scores) return;
  const widest = data.levels.at(-1);
  const past = [[widest, lines[`past_lo_${widest}`], lines[`past_hi_${widest}`]]];
  drawChart(byId("past"), data.times.slice(0, data.start), lines.y, lines.past_forecast, past, data.unit);
}

function drawDrivers([[, level], ...moves]) {
  const box = byId("drivers");
  const largest = Math.max(...moves.map(([, move]) => Math.abs(move)));
  const shown = moves.filter(([, move]) => Math.abs(move) > largest / 500);
  box.replaceChildren();
  byId("level").textContent = shown.length ?
    `An average value starts from a recent level of ${amount(level)}. These then move it:` : "Its model names nothing that moves it.";
  for (const [name, move] of shown.sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]))) {
    const size = (50 * Math.abs(move)) / largest;
    add(box, "span", {}, name);
    const style = `width: ${size}%; margin-left: ${move < 0 ? 50 - size : 50}%`;
    add(add(box, "span"), "i", { class: move < 0 ? "down" : "", style });
    add(box, "span", {}, `${move > 0 ? "+" : ""}${amount(move)}`);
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
    area.onclick = () => choose(index);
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
  scale.append(amount(data.map.scale[1]));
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
  // A series that was picked elsewhere ends a search that would hide it.
  if (series && !offerSeries().includes(index)) {
    byId("search").value = "";
    offerSeries();
  }
  byId("choice").value = index;
  byId("tip").hidden = true;
  for (const part of document.querySelectorAll(".of-series")) part.hidden = !series;
  markOnMap();
  drawAttention(series);
  if (!series) return;
  drawAnswer(series);
  drawCharts(series);
  drawTable(series);
  drawDrivers(series.drivers);
  fillList("findings", series.findings, "Nothing to report.", 5);
  const percent = (score) => (score === null ? "" : `${score.toFixed(1)}%`);
  const rows = (series.scores ?? []).map(([test, ...scores]) => [test, ...scores.map(percent)]);
  fillTable("scores", ["Tested", "Error", "Error of the best simple rule", `Within the ${data.levels.at(-1)}% range`], rows);
}

// The address holds the series, so that it can be linked to, and Back returns to the last.
function choose(index, remember = "pushState") {
  if (index >= 0 && index !== chosen) history[remember](null, "", `#${view}/${encodeURIComponent(data.series[index].name.toWellFormed())}`);
  show(index);
}

// It gives the numbers of the series that match the search, the best first.
function offerSeries() {
  const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const wanted = plain(byId("search").value.trim());
  const matches = [...data.series.keys()].filter((i) => plain(data.series[i].name).includes(wanted));
  byId("choice").replaceChildren(...matches.map((i) => new Option(data.series[i].name, i)));
  byId("matches").textContent = wanted ? `${number(matches.length)} of ${number(data.series.length)} series match.` : "";
  return [...matches.filter((i) => plain(data.series[i].name) === wanted), ...matches];
}

function openForecast(name, seriesName) {
  if (name !== view) {
    [view, data] = [name, JSON.parse(byId(`data-${name}`).textContent)];
    byId("title").textContent = data.title;
    byId("last").textContent = data.lastForecast && `${data.series.length > 1 ? "Over all series: " : ""}${data.lastForecast}`;
    byId("search").value = "";
    byId("picker").hidden = data.series.length < 2;
    byId("method").textContent = data.method.join(" ");
    for (const id of ["verdict", "notes"]) {
      fillList(id, data[id]);
      byId(id).parentElement.hidden = !data[id].length;
    }
    const key = byId("key");
    key.replaceChildren();
    add(key, "span", { class: "seen" }, `observed${data.unit && ` (${data.unit})`}`);
    add(key, "span", { class: "mean" }, "forecast");
    data.levels.forEach((level, n) => add(key, "span", { style: `--shade: ${1 - 0.83 ** (data.levels.length - n)}` }, `${level}% range`));
    drawPeriod();
    drawMap();
  }
  const index = seriesName === undefined ? 0 : data.series.findIndex((series) => series.name === seriesName);
  if (index < 0) {
    byId("search").value = seriesName;
    byId("picker").hidden = false;
    offerSeries();
  }
  show(index);
}

byId("choice").onchange = () => choose(Number(byId("choice").value));
byId("search").oninput = () => {
  const matches = offerSeries();
  choose(!byId("search").value && chosen >= 0 ? chosen : matches[0] ?? -1, "replaceState");
};
const redraw = () => byId("explorer").hidden || chosen < 0 || drawCharts(data.series[chosen]);
addEventListener("resize", redraw);
addEventListener("beforeprint", () => byId("alerts").querySelector("details")?.setAttribute("open", ""));
matchMedia("print").addEventListener("change", redraw);
