// `applied` has the rows that hold, by recording. Each edit adds or removes one row, and waits in the browser until a
// run has applied it. A tab that stayed open over a run can therefore undo nothing that it does not know of.
const key = `bids_psyclass ${folder || location.pathname.replace(/[^/]*$/, "")}`;
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const edits = {};
const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);
const spelled = (rows) => JSON.stringify(rows.map((row) => row.join("\t")).sort());
const subject = (row) => (row[0] === "bad_span" ? `${+row[2]} ${+row[3]}` : `:${row[1].toLowerCase()}`);
const waiting = (name) => Object.values(edits).filter((edit) => edit.name && edit.name === (name ?? edit.name));

function rowsOf(name) {
  const own = waiting(name), untouched = (row) => !own.some((edit) => edit.subject === subject(row));
  return [...(applied[name] ?? []).filter(untouched), ...own.map((edit) => edit.row).filter(Boolean)];
}

// The script that each run leaves calls this, with the decisions on all recordings.
function know(decisions) {
  Object.keys(applied).forEach((name) => delete applied[name]);
  Object.assign(applied, decisions);
}

// Learn what holds now, and forget the edits that are applied, or were saved and then overruled by another table.
async function catchUp() {
  const script = Object.assign(document.createElement("script"), { src: `code/review.js?${Date.now()}` });
  await new Promise((done) => document.head.append(Object.assign(script, { onload: done, onerror: done })));
  script.remove();
  take(() => localStorage.getItem(key));
  for (const [id, edit] of Object.entries(edits).filter(([, edit]) => edit.name)) {
    const rows = applied[edit.name] ?? [], isSaved = "saved" in edit && same(edit.saved, edit.row);
    const holds = same(rows.find((row) => subject(row) === edit.subject), edit.row);
    if (isSaved ? holds || !edit.past.includes(spelled(rows)) : holds && !("saved" in edit)) {
      edits[id] = { time: edit.time + 1 };
    }
  }
  refresh();
}

function take(read) {
  try {
    for (const [id, edit] of Object.entries(JSON.parse(read()))) {
      if (edit.time > (edits[id]?.time ?? 0)) edits[id] = edit;
    }
  } catch { /* Nothing is stored, or the browser stores nothing for files. */ }
}

function refresh() {
  take(() => localStorage.getItem(key));
  try { localStorage.setItem(key, JSON.stringify(edits)); } catch { /* The links carry the edits too. */ }
  const names = [...new Set(waiting().map((edit) => edit.name))], bar = document.getElementById("saving");
  bar.hidden = !names.length;
  bar.firstChild.textContent = `Decisions on ${names.length} recording${names[1] ? "s" : ""} wait for a run (${names.slice(0, 3).join(", ")}${names[3] ? ", …" : ""}).`;
  all("[data-pending]").forEach((mark) => (mark.textContent = names.includes(mark.dataset.pending) ? "edited" : ""));
  // Some browsers give each file a store of its own.
  const carried = Object.keys(edits).length ? encodeURIComponent(JSON.stringify({ [key]: edits })) : "";
  all("a.carry").forEach((link) => (link.hash = carried));
  all("[data-recording]").forEach(show);
}

function change(name, row, keep = true) {
  const id = `${name} ${subject(row)}`, time = Math.max(Date.now(), (edits[id]?.time ?? 0) + 1);
  // `past` has the states of the recording that these edits account for.
  const past = [...new Set([spelled(applied[name] ?? []), ...waiting(name).flatMap((edit) => edit.past)])];
  edits[id] = { ...edits[id], name, subject: subject(row), row: keep ? row : null, past, time };
  refresh();
  catchUp();
}

function show(part) {
  const name = part.dataset.recording, rows = rowsOf(name), excluded = rows.find((row) => row[0] === "exclude");
  const reason = part.querySelector(".reason"), list = part.querySelector(".decided");
  part.querySelector(".exclude").checked = Boolean(excluded);
  reason.disabled = !excluded;
  if (reason !== document.activeElement) reason.value = excluded?.[4] ?? "";
  const listed = rows.filter((row) => row !== excluded);
  // Replacing an unchanged list would take the focus from its buttons.
  if (list.dataset.rows !== spelled(listed)) list.replaceChildren(...listed.map((row) => listItem(part, row)));
  list.dataset.rows = spelled(listed);
  for (const label of all("[data-channel]", part)) {
    label.dataset.decided = rows.find((row) => row[1].toLowerCase() === label.dataset.channel.toLowerCase())?.[0] ?? "";
    label.setAttribute("aria-pressed", Boolean(label.dataset.decided));
  }
  const spans = rows.filter((row) => row[0] === "bad_span");
  part.querySelector(".marks")?.setAttribute("d", spans.map((row) => `M${+row[2]} 0h${+row[3]}v1h${-row[3]}z`).join(""));
}

function listItem(part, row) {
  const item = document.createElement("li"), undo = document.createElement("button");
  const span = `${row[2]} to ${+(+row[2] + +row[3]).toFixed(3)} s is bad`;
  item.append(row[0] === "bad_span" ? span : `${row[1]} is ${row[0].replace("_channel", "")}`, " ", undo);
  undo.textContent = "Undo";
  undo.onclick = () => {
    change(part.dataset.recording, row, false);
    part.querySelector(".exclude").focus();
  };
  return item;
}

// Say why a run would refuse a further span, if it would.
function problemWith(from, to, length, rows) {
  if (!(from >= 0 && to - from >= 0.001 && from < length)) return `Give a start from 0 to ${length} s, and an end after it.`;
  const spans = rows.filter((row) => row[0] === "bad_span").map((row) => [+row[2], +row[2] + +row[3]]);
  let reached = 0, total = 0;
  for (const [start, stop] of [...spans, [from, to]].sort((a, b) => a[0] - b[0])) {
    total += Math.max(Math.min(stop, length) - Math.max(start, reached), 0);
    reached = Math.max(reached, stop);
  }
  return total > Math.max(length - 4, length / 2) ? "That would mark nearly all of it. Exclude the recording instead." : "";
}

function onKeys(element, keys, act) {
  element.addEventListener("keydown", (event) => {
    if (!keys.includes(event.key)) return;
    event.preventDefault();
    act();
  });
}

for (const part of all("[data-recording]")) {
  const name = part.dataset.recording, find = (selector) => part.querySelector(selector), map = find(".seconds");
  find(".exclude").onchange = find(".reason").oninput = () => {
    change(name, ["exclude", "", "", "", find(".reason").value.replace(/\s+/g, " ").trim()], find(".exclude").checked);
  };
  for (const label of all("[data-channel]", part)) {
    const action = label.classList.contains("lost") ? "good_channel" : "bad_channel";
    label.onclick = () => change(name, [action, label.dataset.channel, "", "", ""], !label.dataset.decided);
    onKeys(label, ["Enter", " "], label.onclick);
  }
  if (!map) continue;
  const length = +map.dataset.seconds;
  const mark = () => {
    const from = find(".from").valueAsNumber, to = Math.min(find(".to").valueAsNumber, length);
    find(".problem").textContent = problemWith(from, to, length, rowsOf(name));
    if (!find(".problem").textContent) change(name, ["bad_span", "", `${from}`, `${+(to - from).toFixed(3)}`, ""]);
  };
  const timeOf = (event, box = map.getBoundingClientRect()) => Math.min(Math.max((event.clientX - box.left) / box.width, 0), 1) * length;
  map.onpointerdown = (down) => {
    if (down.button) return;
    down.preventDefault();
    map.setPointerCapture(down.pointerId);
    const isDrag = (event) => Math.abs(event.clientX - down.clientX) > 4;
    map.onpointermove = (event) => {
      if (!isDrag(event)) return;
      find(".from").value = Math.floor(Math.min(timeOf(down), timeOf(event)));
      find(".to").value = Math.ceil(Math.max(timeOf(down), timeOf(event)));
    };
    map.onpointerup = map.onpointercancel = (event) => {
      if (event.type === "pointerup" && isDrag(event)) map.onpointermove(event), mark();
      map.onpointermove = map.onpointerup = map.onpointercancel = null;
    };
  };
  find(".mark").onclick = mark;
  all(".from, .to", part).forEach((field) => onKeys(field, ["Enter"], mark));
}

document.querySelector("#saving button").onclick = async () => {
  await catchUp();
  const lines = [["recording", "action", "channel", "onset", "duration", "reason"]];
  for (const name of [...new Set([...Object.keys(applied), ...waiting().map((edit) => edit.name)])].sort()) {
    const rows = rowsOf(name), states = [spelled(applied[name] ?? []), spelled(rows)];
    lines.push(...(rows.length || !waiting(name).length ? rows : [["none", "", "", "", ""]]).map((row) => [name, ...row]));
    waiting(name).forEach((edit) => Object.assign(edit, { saved: edit.row, past: [...edit.past, ...states], time: edit.time + 1 }));
  }
  lines.push(["others", "as_before", "", "", "", ""]);
  const cell = (text) => (text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text || "n/a");
  const table = new Blob([lines.map((line) => line.map(cell).join("\t") + "\n").join("")], { type: "text/tab-separated-values" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(table), download: "review.tsv" }).click();
  refresh();
};
take(() => JSON.stringify(JSON.parse(decodeURIComponent(location.hash.slice(1)))[key]));
addEventListener("storage", (event) => event.key === key && catchUp());
addEventListener("pageshow", () => (refresh(), Object.keys(edits).length && catchUp()));
refresh();
