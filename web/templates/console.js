// Keeps the page current, and says so when it cannot. Every action is a plain form, which needs no script.
"use strict";
const PATIENCE = 10000; // milliseconds that the server may take to answer
const main = document.getElementById("main");
const lost = document.getElementById("lost");
const interval = () => 1000 * Number(main.dataset.seconds);
let answered = new Date();

// Makes `old` look like `fresh` and keeps its nodes, so that the focus and half-typed notes stay.
function update(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  const unused = [...old.childNodes];
  const children = [...fresh.childNodes].map((child) => {
    const index = unused.findIndex((each) => each.nodeName === child.nodeName && each.id === child.id);
    if (index < 0) return child;
    const [kept] = unused.splice(index, 1);
    update(kept, child);
    return kept;
  });
  unused.forEach((child) => child.remove());
  // Moving a node takes its focus away, so the others are put around the one that has it.
  const pivot = children.find((child) => child.contains(document.activeElement));
  if (children.every((child, index) => old.childNodes[index] === child)) return;
  if (!pivot) return old.replaceChildren(...children);
  pivot.before(...children.slice(0, children.indexOf(pivot)));
  pivot.after(...children.slice(children.indexOf(pivot) + 1));
}

function showLost(why) {
  const text = `${why} What you see is from ${answered.toLocaleTimeString()}, and may be wrong by now.`;
  if (lost.textContent !== text) lost.textContent = text;
  lost.hidden = false;
  document.body.classList.add("stale");
  document.title = "Not updating · plantwatch";
  for (const element of document.querySelectorAll("[data-stale]")) element.textContent = element.dataset.stale;
}

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE) });
    if (response.status === 401) return showLost("You are logged out. Reload the page to log in.");
    if (!response.ok) return showLost(`The console answers with error ${response.status}.`);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    update(document.getElementById("updated"), page.getElementById("updated"));
    update(main, page.getElementById("main"));
    document.title = page.title;
    document.body.classList.remove("stale");
    lost.hidden = true;
    answered = new Date();
  } catch {
    showLost("No connection to the console.");
  }
}

// Timers stop while a phone sleeps, so the page's age is also checked by the clock.
function checkAge() {
  if (lost.hidden && new Date() - answered > interval() + PATIENCE) showLost("This page is not updating.");
}

async function keepCurrent() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, interval()));
    await refresh();
  }
}

if (interval()) {
  keepCurrent();
  setInterval(checkAge, 1000);
  document.addEventListener("visibilitychange", checkAge);
}
