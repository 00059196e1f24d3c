// A forecast's view: the table of all series, or one series. explorer.py writes its data.
// The address is #view, #view/series or #view/series/part. A part is an alert's number, "excess" or "year".
const ALERTS_IN_VIEW = 5;
const ACKNOWLEDGED_IN_VIEW = 2;
let data = null;
let view = "";
// The series that is shown, or undefined for the table of all.
let chosen;

const findSeries = (name) => data.series.find((series) => series.name === name);
const addressOf = (series, part) => [`#${view}`, encodeURIComponent(series.name.toWellFormed()), ...(part ? [part] : [])].join("/");
const isLoud = (alert) => alert.status !== "acknowledged";

// The data packs a period into a list. A period lasts until the next one starts.
function unpackPeriods(rows, timeCount) {
  return (rows ?? []).map(([first, total, low, high, peak, peakLow, peakHigh, peakAt, chance, stepsOver, cost, costLow, costHigh], n) => (
    { first, last: (rows[n + 1]?.[0] ?? timeCount) - 1, total, low, high, peak, peakLow, peakHigh, peakAt, chance, stepsOver, cost, costLow, costHigh }));
}

function readForecast(name) {
  const content = JSON.parse(byId(`data-${name}`).textContent);
  const count = content.times.length;
  content.alerts?.forEach((alert, number) => Object.assign(alert, { number }));
  const unpack = (part) => ({ ...part, whole: unpackPeriods(part.whole, count)[0], periods: unpackPeriods(part.periods, count) });
  const series = content.series.map((one) => ({
    ...unpack(one),
    scenarios: (one.scenarios ?? []).map(unpack),
    filled: new Set(one.filled),
    isTotal: content.totals.includes(one.name),
    alerts: (one.alerts ?? []).map((place) => ({ ...content.alerts[place.number], ...place })),
  }));
  series.sort((a, b) => b.isTotal - a.isTotal || NATURAL_ORDER.compare(a.name, b.name));
  return { ...content, series, step: findStep(content.times) };
}

function drawSubtitle() {
  const [first, last] = [dateAt(data.start), dateAt(-1)];
  byId("subtitle").textContent = [
    `Forecast for ${first === last ? first : `${first} to ${last}`}.`,
    data.issued && `Issued on ${data.issued}.`,
    `The data ends ${data.step > 27 * DAY ? "in" : "on"} ${dateAt(data.start - 1)}.`,
    data.cut,
  ].filter(Boolean).join(" ");
}

// From the table, an alert about several series leads to the first of them.
function fillAlert(element, alert) {
  fillSentence(element, alert.message);
  if (alert.status) element.prepend(add(element, "span", { class: "badge", "data-status": alert.status }, alert.status), " ");
  const series = chosen ?? (isKnown(alert.firstSeries) ? findSeries(alert.firstSeries) : data.series[0]);
  if (!series || !isKnown(alert.position)) return;
  element.append(" ");
  const link = add(element, "a", { class: "on-screen", href: addressOf(series, alert.number + 1) }, "See the chart");
  // A link to the present address does nothing by itself.
  link.onclick = () => {
    if (link.hash === location.hash) openView();
  };
}

function drawAttention() {
  const alerts = (data.alerts ?? []).filter((alert) =>
    !chosen || !isKnown(alert.firstSeries) || chosen.alerts.some(({ number }) => number === alert.number));
  const items = [...alerts.filter(isLoud), ...data.warnings.map((message) => ({ message }))];
  byId("attention").hidden = !data.alerts;
  byId("attention").className = items.length ? "alarm" : "calm";
  fillList(byId("alerts"), items.length ? items : [{ message: alerts.length ? "Nothing new." : "Nothing." }], fillAlert, ALERTS_IN_VIEW);
  fillList(byId("acknowledged"), alerts.filter((alert) => !isLoud(alert)), fillAlert, ACKNOWLEDGED_IN_VIEW);
}

function loadForecast(name) {
  [view, data] = [name, readForecast(name)];
  byId("title").textContent = data.title;
  byId("last").textContent = data.series.length > 1 ? data.lastForecast.replace(/^./, (letter) => `Over all series, ${letter.toLowerCase()}`) : data.lastForecast;
  byId("method").textContent = data.method.join(" ");
  byId("search").value = "";
  byId("back").href = `#${view}`;
  byId("choice").replaceChildren(...data.series.map((series, number) => new Option(series.name, number)));
  for (const id of ["verdict", "notes"]) {
    fillList(byId(id), data[id], fillSentence);
    byId(id).parentElement.hidden = !data[id].length;
  }
  drawSubtitle();
  drawMap();
}

function showSeries(series, openedAlert) {
  const hasSeveral = data.series.length > 1;
  chosen = series;
  for (const part of document.querySelectorAll(".of-series")) part.hidden = !series;
  byId("estate").hidden = Boolean(series);
  byId("picker").hidden = !series || !hasSeveral;
  byId("last").hidden = Boolean(series) && hasSeveral;
  markOnMap(series);
  drawAttention();
  if (!series) return drawEstate();
  drawSeries(series, openedAlert);
  drawSeriesExcess(series, openedAlert);
  drawSeriesYear(series);
}

// Going from one series to another adds nothing to the browser's history, so Back leads to the table.
function chooseSeries(series) {
  if (!series) return;
  history[chosen ? "replaceState" : "pushState"](null, "", addressOf(series));
  showSeries(series);
}

function openForecast(name, seriesName, part) {
  const previous = name === view ? chosen : undefined;
  if (name !== view) loadForecast(name);
  const series = data.series.length === 1 ? data.series[0] : findSeries(seriesName);
  if (seriesName !== undefined && !series) byId("search").value = seriesName;
  const alert = series?.alerts.find(({ number }) => number === part - 1) ?? data.alerts?.[part - 1];
  showSeries(series, alert);

  // The link that led here is now hidden, so the focus moves to what it opened.
  if (series && alert) {
    const figure = byId(isOnExcessChart(series, alert) ? "excess-chart" : "ahead");
    byId("attention").scrollIntoView();
    figure.scrollIntoView({ block: "nearest" });
    figure.querySelector(".plot").focus({ preventScroll: true });
  } else if (series && ["excess", "year"].includes(part)) {
    byId(part).scrollIntoView();
    byId(part).querySelector(".plot")?.focus({ preventScroll: true });
  } else if (series && seriesName !== undefined) {
    scrollTo(0, 0);
    byId("headline").focus({ preventScroll: true });
  } else if (previous && !series) {
    [...byId("all-series").querySelectorAll("th a")].find((link) => link.textContent === previous.name)?.focus();
  }
}

byId("choice").onchange = () => chooseSeries(data.series[byId("choice").value]);
addEventListener("beforeprint", () => byId("attention").querySelectorAll("details").forEach((more) => more.setAttribute("open", "")));
