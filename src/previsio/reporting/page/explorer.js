"use strict";
const all = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const areas = [...document.querySelectorAll("#map [data-index]")];
const number = (value, digits = 0) =>
  value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
const DAY = 86400000;

function add(parent, tag, attributes = {}, text = "") {
  const child = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) child.setAttribute(name, value);
  child.textContent = text;
  return parent.appendChild(child);
}

// The stretches of consecutive positions at which a column has a value.
function runs(values) {
  const found = [];
  values.forEach((value, i) => {
    if (value === null) return;
    if (i === 0 || values[i - 1] === null) found.push([]);
    found.at(-1).push(i);
  });
  return found;
}

function drawChart(svg, columns) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const [left, bottom] = [48, 22];
  const times = columns.ds.map((text) => Date.parse(text + "Z"));
  const top = Math.max(...columns.hi_95, ...columns.y, 1e-9);
  const power = 10 ** Math.floor(Math.log10(top / 4));
  const tick = power * [1, 2, 5, 10].find((size) => top / (size * power) <= 5);
  const x = (time) => left + ((width - left - 6) * (time - times[0])) / (times.at(-1) - times[0]);
  const y = (value) => (height - bottom) * (1 - value / (1.06 * top));
  for (let value = 0; value <= top; value += tick) {
    add(svg, "line", { x1: left, x2: width, y1: y(value), y2: y(value) });
    add(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, number(value, tick < 1 ? 2 : 0));
  }
  const stride = DAY * Math.ceil((times.at(-1) - times[0]) / DAY / (width / 90));
  for (let time = Math.ceil(times[0] / DAY) * DAY; x(time) < width - 30; time += stride) {
    const label = new Date(time).toLocaleDateString("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });
    add(svg, "line", { x1: x(time), x2: x(time), y1: 0, y2: height - bottom });
    add(svg, "text", { x: x(time), y: height - 5, "text-anchor": "middle" }, label);
  }
  const points = (name, run) => run.map((i) => `${x(times[i])},${y(columns[name][i])}`).join(" ");
  for (const [level, kind] of [[95, "outer"], [80, "inner"]]) {
    for (const run of runs(columns.forecast)) {
      const edge = `${points(`hi_${level}`, run)} ${points(`lo_${level}`, [...run].reverse())}`;
      add(svg, "polygon", { class: kind, points: edge });
    }
  }
  for (const [name, kind] of [["forecast", "mean"], ["y", "seen"]]) {
    for (const run of runs(columns[name])) add(svg, "polyline", { class: kind, points: points(name, run) });
  }
}

function drawDrivers(drivers) {
  const box = byId("drivers");
  const largest = Math.max(...drivers.map(([, share]) => Math.abs(share)), 1e-9);
  box.replaceChildren();
  for (const [name, share] of drivers) {
    const size = (50 * Math.abs(share)) / largest;
    add(box, "span", {}, name);
    const style = `width: ${size}%; margin-left: ${share < 0 ? 50 - size : 50}%`;
    add(add(box, "span"), "i", { class: share < 0 ? "down" : "", style });
    add(box, "span", {}, `${share > 0 ? "+" : ""}${number(share, 1)}%`);
  }
}

function show(index) {
  const series = all[index];
  const chosen = areas.find((area) => Number(area.dataset.index) === index);
  byId("choice").value = index;
  byId("picked").setAttribute("d", series.outline);
  for (const area of areas) {
    area.setAttribute("aria-checked", area === chosen);
    area.setAttribute("tabindex", area === (chosen ?? areas[0]) ? 0 : -1);
  }
  byId("headline").textContent = `${series.name}: ${number(series.total)} MWh expected`;
  drawChart(byId("ahead"), series.ahead);
  drawChart(byId("past"), series.past);
  drawDrivers(series.drivers);
  byId("scores").replaceChildren();
  for (const cells of series.scores) {
    const row = add(byId("scores"), "tr");
    for (const cell of cells) add(row, "td", {}, cell);
  }
}

const MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Enter: 0, " ": 0 };
areas.forEach((area, position) => {
  area.addEventListener("click", () => show(Number(area.dataset.index)));
  area.addEventListener("keydown", (event) => {
    if (!(event.key in MOVES)) return;
    event.preventDefault();
    const next = areas.at((position + MOVES[event.key]) % areas.length);
    show(Number(next.dataset.index));
    next.focus();
  });
});
const showChoice = () => show(Number(byId("choice").value));
byId("choice").addEventListener("change", showChoice);
window.addEventListener("resize", showChoice);
show(0);
