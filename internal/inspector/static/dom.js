// Builds and updates elements. All text enters the page here, and only as text.

/** @typedef {Node | string | false | null | undefined | {[i: number]: Content, flat: unknown}} Content which can be a list of more */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

// Characters that show as nothing, move their neighbours, or pile up over other
// lines. The joiner and the selector within an emoji are spared.
const hidden = /(?!(?<=\p{Extended_Pictographic}\p{Emoji_Modifier}?\uFE0F?)\u200D\p{Extended_Pictographic}|(?<=\p{Extended_Pictographic})\uFE0F)([\p{C}\p{Zl}\p{Zp}\p{Default_Ignorable_Code_Point}]|(?<=\p{M}{4})\p{M})/gu;

/** @param {string} char */
const codePoint = (char) => `U+${char.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}`;

/**
 * Names the hidden characters of a text that can hold no element, such as a title.
 * @param {string} text
 */
export const plain = (text) => text.replace(hidden, (char) => `[${codePoint(char)}]`);

// Elements are costly, so further hidden characters in one text are only named.
const mostMarks = 100;

/**
 * Returns text with a mark in place of each hidden character that is not in kept.
 * @param {string} text
 * @param {string} [kept]
 */
function marked(text, kept = "") {
  const nodes = document.createDocumentFragment();
  let run = "";
  let marks = 0;
  text.split(hidden).forEach((part, i) => {
    if (i % 2 === 0 || kept.includes(part)) {
      run += part;
    } else if (++marks > mostMarks) {
      run += `[${codePoint(part)}]`;
    } else {
      nodes.append(run, h("span", { class: "hidden-char" }, codePoint(part)));
      run = "";
    }
  });
  nodes.append(run);
  return nodes;
}

/**
 * Returns a text whose line breaks and tabs are meant as such.
 * @param {string} text
 */
export const lines = (text) => marked(text.replaceAll("\r\n", "\n"), "\n\t");

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 * @param {Content[]} content
 */
function fill(element, attributes, content) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") {
      Reflect.set(element, name, value);
    } else if (value !== undefined && value !== false) {
      element.setAttribute(name, value === true ? "" : name === "value" ? String(value) : plain(String(value)));
    }
  }
  for (const part of content) {
    if (Array.isArray(part)) fill(element, {}, part);
    else if (part instanceof Node) element.append(part);
    else if (part && typeof part === "string") element.append(marked(part));
  }
  return element;
}

/**
 * Makes an HTML element. Content and attributes that are false are left out.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Content} content
 */
export const h = (tag, attributes = {}, ...content) => fill(document.createElement(tag), attributes, content);

/**
 * Makes an SVG element.
 * @param {string} tag
 * @param {Attributes} attributes
 * @param {...Content} content
 */
export const svg = (tag, attributes, ...content) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, content);

/**
 * Returns one of the page's fixed elements.
 * @param {string} id
 */
export const byID = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/**
 * Makes content the children of parent. It changes the nodes that are there, so
 * that a live update disturbs no focus, selection or typing. A data-key tells an
 * element from its siblings; without one, its first class does. An element with
 * data-fixed keeps the children that it was first given.
 * @param {Element} parent
 * @param {...Content} content
 */
export function render(parent, ...content) {
  adopt(parent, h("div", {}, ...content));
}

/** @param {Node} node */
const keyOf = (node) => node.nodeName + (node instanceof Element ? ` ${node.getAttribute("data-key") ?? node.classList[0]}` : "");

/**
 * @param {Element} parent
 * @param {Element} model
 */
function adopt(parent, model) {
  const old = [...parent.childNodes];
  const keys = old.map(keyOf);
  let next = 0;
  for (const wanted of [...model.childNodes]) {
    // Text is matched only in place, lest it take the elements before it away.
    const found = wanted instanceof Element ? keys.indexOf(keyOf(wanted), next) : keys[next] === "#text" ? next : -1;
    if (found < 0) {
      parent.insertBefore(wanted, old[next] ?? null);
      continue;
    }
    while (next < found) old[next++].remove();
    update(old[next++], wanted);
  }
  while (next < old.length) old[next++].remove();
}

const handlers = ["onclick", "onchange", "onsubmit", "onkeydown", "onpointermove", "onpointerleave", "onblur"];

/**
 * @param {Node} node
 * @param {Node} model
 */
function update(node, model) {
  if (!(node instanceof Element && model instanceof Element)) {
    if (node.nodeValue !== model.nodeValue) node.nodeValue = model.nodeValue;
    return;
  }
  for (const name of new Set([...node.getAttributeNames(), ...model.getAttributeNames()])) {
    const value = model.getAttribute(name);
    if (value === node.getAttribute(name)) continue;
    if (value === null) node.removeAttribute(name);
    else node.setAttribute(name, value);
    // Once a control was used, its attributes no longer rule it.
    if (name === "value") Reflect.set(node, name, value ?? "");
    if (name === "checked" || name === "selected") Reflect.set(node, name, value !== null);
  }
  for (const name of handlers) Reflect.set(node, name, Reflect.get(model, name));
  if (!node.hasAttribute("data-fixed")) adopt(node, model);
}
