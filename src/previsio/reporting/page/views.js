// One view at a time: the one that the address names, or else the first in the menu.
function openView() {
  const links = [...document.querySelectorAll("nav a")];
  const link = links.find((other) => other.hash === location.hash) ?? links[0];
  const forecast = link && byId(`data-${link.hash.slice(1)}`);
  for (const other of links) other.setAttribute("aria-current", other === link ? "page" : "false");
  for (const section of document.querySelectorAll("section")) {
    section.hidden = section.id !== (forecast ? "explorer" : link?.hash.slice(1));
  }
  if (forecast) openForecast(forecast);
  scrollTo(0, 0);
}

addEventListener("hashchange", openView);
openView();
