// Every element is built here. Strings become text nodes, so nothing sent is ever read as markup.

/** `h("a.row", { href, onclick }, "text", child)`. Falsy children but 0 are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null) element.setAttribute(name, value);
  }
  return fill(element, rest);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Like `fill`, but leaves what has not changed alone, so that focus and selection survive. */
export function patch(element, ...children) {
  const fresh = [...fill(element.cloneNode(), children).childNodes];
  const old = [...element.childNodes];
  fresh.forEach((node, at) => {
    if (!old[at]) element.append(node);
    else if (!old[at].isEqualNode(node)) old[at].replaceWith(node);
  });
  for (const node of old.slice(fresh.length)) node.remove();
  return element;
}

/** Makes `nodes` the children. The one with the focus is never moved, since it would lose it. */
export function arrange(parent, nodes) {
  const wanted = new Set(nodes);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = null;
  for (const node of nodes.toReversed()) {
    const isPlaced = node.parentNode === parent && node.nextSibling === next;
    if (!isPlaced && !node.contains(document.activeElement)) parent.insertBefore(node, next);
    next = node;
  }
}

export function card(title, tools, ...body) {
  return h("section.card", h("header", h("h2", title), tools), body);
}

/** Terms and their values, for a `dl`. A value of null is left out. */
export function facts(pairs) {
  return Object.entries(pairs)
    .filter(([, value]) => value != null)
    .map(([term, value]) => h("div", h("dt", term), h("dd", value)));
}

export function labelChips(labels) {
  return Object.entries(labels).map(([key, value]) => h("span.chip", `${key}=${value}`));
}

/** Shows which of a group of buttons is chosen. */
export function press(group, value) {
  for (const button of group.querySelectorAll("button")) {
    button.setAttribute("aria-pressed", button.value === String(value));
  }
}

/** Calls `work` once, `milliseconds` after the first of any number of calls. */
export function batched(work, milliseconds, signal) {
  let timer = null;
  return () => {
    timer ??= setTimeout(() => {
      timer = null;
      if (!signal.aborted) work();
    }, milliseconds);
  };
}
