// A map of series that are areas. It is a group of radio buttons, so it is SVG and not a chart.
const MAP_MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Enter: 0, " ": 0 };

function drawMap() {
  const [map, scale] = [byId("map"), byId("scale")];
  byId("areas").hidden = !data.map;
  map.replaceChildren();
  scale.replaceChildren();
  if (!data.map) return;
  map.setAttribute("viewBox", data.map.view);
  const areas = data.map.areas.map(([name, d, fill], number) => {
    const area = add(map, "path", { d, fill, role: "radio", "data-name": name });
    add(area, "title", {}, name);
    area.onclick = () => chooseSeries(findSeries(name));
    area.onkeydown = (event) => {
      if (!(event.key in MAP_MOVES)) return;
      event.preventDefault();
      const next = areas.at((number + MAP_MOVES[event.key]) % areas.length);
      chooseSeries(findSeries(next.dataset.name));
      next.focus();
    };
    return area;
  });
  add(map, "path", { id: "picked", "aria-hidden": true });
  scale.append(formatNumber(data.map.scale[0]));
  add(scale, "span", { style: `background: linear-gradient(90deg, ${data.map.ramp.join(", ")})` });
  scale.append(formatAmount(data.map.scale[1], data.unit));
}

function markOnMap(series) {
  const areas = [...byId("map").querySelectorAll("[role=radio]")];
  const picked = areas.find((area) => area.dataset.name === series?.name);
  byId("picked")?.setAttribute("d", picked?.getAttribute("d") ?? "");
  byId("picked-name").textContent = picked ? `${series.name}: ${formatAmount(series.whole.total, data.unit)}` : "Pick an area";
  for (const area of areas) {
    area.setAttribute("aria-checked", area === picked);
    area.setAttribute("tabindex", area === (picked ?? areas[0]) ? 0 : -1);
  }
}
