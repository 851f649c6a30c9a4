// Builds elements. Text always goes in as text nodes, so no name or label can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const row = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));

export const badge = (state) => element("span", { class: `badge ${state}` }, state);

/** Leaves equal text alone, or a screen reader would announce it again at every poll. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Fills a list with a line for each text, unless it has these already. */
export function setItems(list, texts) {
  if (list.textContent !== texts.join("")) list.replaceChildren(...texts.map((text) => element("li", {}, text)));
}

export function setBadge(node, state) {
  setText(node, state);
  node.className = `badge ${state}`;
}

export function setBanner(id, text) {
  setText(byId(id), text);
  byId(id).hidden = !text;
}
