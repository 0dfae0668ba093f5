"use strict";
const { names, headings, groups, renamed } = JSON.parse(document.getElementById("data").textContent);
const labels = new Map(renamed);
const shown = (name) => labels.get(name) ?? (name || "none");
const MOST_TABLES = 3;
const MOST_FIGURES = 12;
const form = document.getElementById("filters");

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

const menus = names.map((name, column) => {
  const values = [...new Set(groups.map((group) => group.labels[column]))];
  const select = element("select");
  select.append(...["any", ...values].map((value) => element("option", shown(value))));
  const label = element("label", shown(name));
  label.append(select);
  if (values.length > 1) form.lastElementChild.before(label);
  return { name, values, select };
});

function allows(menu, value) {
  return menu.select.selectedIndex === 0 || menu.values[menu.select.selectedIndex - 1] === value;
}

function tableOf(group) {
  const table = element("table");
  [headings, ...group.rows].forEach((texts, row) => {
    const cells = texts.map((text, column) =>
      element(row ? "td" : "th", text, column ? "number" + (text.endsWith("*") ? " off" : "") : ""));
    table.insertRow().append(...cells);
  });
  const settings = names
    .map((name, column) => [shown(name), ["baseline", "fit"].includes(name) ? " " : " = ", group.labels[column]])
    .filter(([, , value]) => value)
    .map(([name, joint, value]) => name + joint + shown(value))
    .join(", ");
  const block = element("div", "", "scroll");
  block.append(element("h3", settings), element("div", `${group.id}: ${group.used} replicates used, ${group.failed} failed`), table);
  return block;
}

function countText(most, matching, noun) {
  if (matching === 0) return `No ${noun} match these settings.`;
  return most < matching ? `Showing ${most} of ${matching} ${noun}. Narrow the settings under Scenarios to see others.` : "";
}

function refresh() {
  const matching = groups.filter((group) => menus.every((menu, column) => allows(menu, group.labels[column])));
  document.getElementById("tables").replaceChildren(...matching.slice(0, MOST_TABLES).map(tableOf));
  document.getElementById("matches").textContent = countText(MOST_TABLES, matching.length, "results");
  for (const gallery of document.querySelectorAll(".figures")) {
    let count = 0;
    for (const figure of gallery.querySelectorAll("figure")) {
      const settings = JSON.parse(figure.dataset.settings);
      const fits = menus.every((menu) => !Object.hasOwn(settings, menu.name) || allows(menu, settings[menu.name]));
      figure.hidden = !fits || ++count > MOST_FIGURES;
    }
    gallery.querySelector(".count").textContent = countText(MOST_FIGURES, count, "figures");
  }
}

form.addEventListener("change", refresh);
form.addEventListener("reset", () => setTimeout(refresh));
for (const link of document.querySelectorAll("[data-scenario]")) {
  link.addEventListener("click", () => {
    const group = groups.find((each) => each.id === link.dataset.scenario);
    menus.forEach((menu, column) => {
      menu.select.selectedIndex = menu.name === "fit" ? 0 : 1 + menu.values.indexOf(group.labels[column]);
    });
    refresh();
  });
}
refresh();
