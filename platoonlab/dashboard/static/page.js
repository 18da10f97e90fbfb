// Building the page and talking to the run. Whatever the run says goes in as text, never as HTML.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves the page alone when nothing changed, so that selections and screen readers are not disturbed. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setChildren(node, items, build) {
  const shown = JSON.stringify(items);
  if (node.shown !== shown) node.replaceChildren(...items.map((item) => build(item)));
  node.shown = shown;
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

let lastRequest = Promise.resolve();

/** Requests go one after another, so the run gets them in the order they were made. A refusal is shown. */
export function post(path, body) {
  const send = async () => {
    const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    const answer = await fetch(path, options)
      .then((response) => response.json())
      .catch(() => ({ error: "The run does not answer." }));
    byId("refusal").hidden = !answer.error;
    setText(byId("refusal"), answer.error ?? "");
  };
  lastRequest = lastRequest.then(send);
  return lastRequest;
}
