// One view at a time: the one that the address names, or else the first in the menu.
// After a slash, the address names a series or a study's heading.
let opened = null;

function decoded(text) {
  try {
    return text === undefined ? text : decodeURIComponent(text);
  } catch {
    return text;
  }
}

function openView() {
  const [hash, part, seriesPart] = location.hash.split("/");
  const links = [...document.querySelectorAll("nav a")];
  const link = links.find((other) => other.hash === hash) ?? links[0];
  const name = link?.hash.slice(1);
  const isForecast = Boolean(byId(`data-${name}`));
  for (const other of links) other.setAttribute("aria-current", other === link ? "page" : "false");
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== (isForecast ? "explorer" : name);
  if (name !== opened) scrollTo(0, 0);
  if (isForecast) openForecast(name, decoded(part), seriesPart);
  else if (byId(name)?.matches(".savings")) openSavings(byId(name), decoded(part));
  else if (name) drawEmbeddedCharts(byId(name));
  if (!isForecast && part) byId(`${name}/${part}`)?.scrollIntoView();
  opened = name;
}

// A study's view is long, so it starts with a list of its headings.
for (const section of document.querySelectorAll("section.study")) {
  const headings = [...section.querySelectorAll("h3")];
  const list = add(section, "ul", { class: "contents", "aria-label": "Contents" });
  headings.forEach((heading, n) => add(add(list, "li"), "a", { href: `#${(heading.id = `${section.id}/${n + 1}`)}` }, heading.textContent));
  section.querySelector("h2").after(list);
}

// A row that is named by several columns cannot keep them all beside its numbers on a phone.
// There it becomes a block, in which each cell carries its column's heading.
for (const table of document.querySelectorAll(":is(.study, #summary) table")) {
  const headings = [...table.tHead.rows[0].cells];
  if (headings.length < 3 || headings[1].style.textAlign === "right") continue;
  table.classList.add("stacked");
  for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex].textContent;
}

addEventListener("hashchange", openView);
openView();
