// Keeps the page current by fetching it again, and says so plainly when it cannot.
const SHORTEST_WAIT = 1500;
const PATIENCE = 8000;
const NOTICE_LASTS = 6000;
// A hidden tab still shows its title, so it keeps asking, though less often.
const HIDDEN_WAIT = 10000;
const NO_ANSWER = "no answer from the dashboard";

const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
const zoneCookie = `alspt_zone=${encodeURIComponent(zone)}`;
const knewZone = document.cookie.split("; ").includes(zoneCookie);
document.cookie = `${zoneCookie}; path=/; max-age=31536000; samesite=strict`;

const [stale, notice] = ["stale", "notice"].map((id) => document.getElementById(id));
let timer, noticeTimer, lastPointer;
let latestRequest = 0;
let heardAt = Date.now();
let title = document.title;

// Changes only what differs, so that focus, a selection and an opened list survive.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  const alike = old.nodeName === fresh.nodeName && old.childNodes.length === fresh.childNodes.length;
  if (!alike || !old.attributes) return old.replaceWith(fresh);
  for (const { name } of [...old.attributes]) {
    if (name !== "open" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of fresh.attributes) old.setAttribute(name, value);
  const children = [...fresh.childNodes];
  [...old.childNodes].forEach((child, index) => patch(child, children[index]));
}

function show(page) {
  hideReadouts();
  title = page.title;
  for (const part of page.querySelectorAll("[data-live]")) patch(document.getElementById(part.id), part);
  if (lastPointer) showReadouts(lastPointer);
}

// Without a cause, the page is current. A tab's title is all that shows of it, so that is marked too.
function markStale(cause) {
  const asOf = document.getElementById("as-of").textContent;
  stale.textContent = `Out of date: ${cause}. This is how things stood at ${asOf}.`;
  stale.hidden = !cause;
  document.title = cause ? `Out of date · ${document.querySelector("h1").textContent} · alspt` : title;
}

function causeOf({ status }) {
  if (status === 401) return "the dashboard no longer accepts your login, so reload and give its token";
  if ([502, 503, 504].includes(status)) return `${NO_ANSWER}, says the proxy before it (${status})`;
  return `the dashboard answers with the error ${status}`;
}

// An address with a password in it cannot be fetched, so it is built anew.
function addressOf(link) {
  const { pathname, search } = new URL(link);
  return new URL(pathname + search, location.origin);
}

async function refresh() {
  clearTimeout(timer);
  const [request, began, address] = [++latestRequest, Date.now(), addressOf(location.href)];
  const version = document.querySelector("[data-version]")?.dataset.version;
  if (version) address.searchParams.set("have", version);
  let text;
  let cause = NO_ANSWER;
  try {
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE) });
    if (response.ok) text = await response.text();
    else cause = causeOf(response);
  } catch {
    // The page is marked below.
  }
  if (request !== latestRequest) return;
  if (text) {
    show(new DOMParser().parseFromString(text, "text/html"));
    heardAt = Date.now();
  }
  markStale(text ? null : cause);
  // A slow answer is asked for less often, which keeps the dashboard's share of the machine small.
  const wait = text ? Math.max(SHORTEST_WAIT, 4 * (Date.now() - began)) : SHORTEST_WAIT;
  timer = setTimeout(refresh, Math.max(wait, document.hidden ? HIDDEN_WAIT : 0));
}

async function sendCommand(event) {
  event.preventDefault();
  const button = event.submitter;
  if (button.dataset.confirm && !confirm(button.dataset.confirm)) return;
  let outcome = "The dashboard did not answer, so it may not have been sent.";
  try {
    const options = { method: "POST", signal: AbortSignal.timeout(PATIENCE) };
    outcome = await (await fetch(addressOf(button.formAction), options)).text();
  } catch {
    // The outcome above stands.
  }
  notice.textContent = `${button.textContent}: ${outcome}`;
  notice.hidden = false;
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => (notice.hidden = true), NOTICE_LASTS);
  refresh();
}

document.addEventListener("submit", sendCommand);
for (const kind of ["pointermove", "pointerdown"]) {
  document.addEventListener(kind, (event) => (lastPointer = event));
}
// A phone that wakes shows its old page until the first answer has come.
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  if (Date.now() - heardAt > HIDDEN_WAIT + PATIENCE) markStale(NO_ANSWER);
  refresh();
});
timer = setTimeout(refresh, knewZone ? SHORTEST_WAIT : 0);
