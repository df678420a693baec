// Elements are made only here, and strings only ever become text nodes.

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Replace the children only if they differ, so that focus, selection and tooltips last. */
export function show(parent, ...children) {
  const wanted = children.flat().filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child)));
  const present = parent.childNodes;
  if (wanted.length !== present.length || wanted.some((child, i) => !child.isEqualNode(present[i]))) {
    parent.replaceChildren(...wanted);
  }
}

export function showEmpty(parent, text) {
  show(parent, html("p", { class: "empty" }, text));
}
