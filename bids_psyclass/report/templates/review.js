// `applied` has the rows that hold now, by recording. An edit waits in the browser until a run has applied it.
const key = "bids_psyclass " + location.pathname.replace(/[^/]*$/, "");
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const spelled = (rows) => JSON.stringify((rows ?? []).map((row) => row.join("\t")).sort());
const rowsOf = (name) => edits[name]?.rows ?? applied[name] ?? [];
const edits = {};
let whole = false, asked;

// The script that a run leaves calls this, with the decisions on all recordings.
function know(decisions) {
  Object.assign(applied, decisions);
  whole = true;
  refresh();
}

function take(read) {
  try {
    for (const [name, edit] of Object.entries(JSON.parse(read()))) {
      if (edit.time > (edits[name]?.time ?? 0)) edits[name] = edit;
    }
  } catch { /* Nothing is stored, or the browser stores nothing for files. */ }
}

function refresh() {
  take(() => localStorage.getItem(key));
  for (const [name, edit] of Object.entries(edits)) {
    if (!edit.rows) continue;
    if (!whole && !(name in applied)) {
      asked ??= document.head.appendChild(Object.assign(document.createElement("script"), { src: "code/review.js" }));
      continue;
    }
    // `past` has what was saved of this edit. Anything else that holds now was decided later, in another table.
    const now = spelled(applied[name]), mine = spelled(edit.rows), saved = edit.past.at(-1) === mine;
    const done = now === mine && (saved || now !== edit.base || !edit.past.length);
    if (done || (saved && now !== edit.base && !edit.past.includes(now))) edits[name] = { time: edit.time + 1 };
  }
  try { localStorage.setItem(key, JSON.stringify(edits)); } catch { /* The links carry the edits too. */ }
  const waiting = Object.keys(edits).filter((name) => edits[name].rows), bar = document.getElementById("saving");
  bar.hidden = !waiting.length;
  bar.firstChild.textContent = `Decisions on ${waiting.length} recording${waiting[1] ? "s" : ""} wait for a run (${waiting.slice(0, 3).join(", ")}${waiting[3] ? ", …" : ""}).`;
  all("[data-pending]").forEach((mark) => (mark.textContent = edits[mark.dataset.pending]?.rows ? "edited" : ""));
  // Some browsers give each file a store of its own.
  all("a.carry").forEach((link) => (link.hash = Object.keys(edits).length ? encodeURIComponent(JSON.stringify(edits)) : ""));
  all("[data-recording]").forEach(show);
}

function change(name, rows) {
  const earlier = edits[name]?.rows ? edits[name] : { base: spelled(applied[name]), past: [] };
  edits[name] = { ...earlier, rows, time: Date.now() };
  refresh();
}

function show(part) {
  const name = part.dataset.recording, rows = rowsOf(name), excluded = rows.find((row) => row[0] === "exclude");
  part.querySelector(".exclude").checked = Boolean(excluded);
  Object.assign(part.querySelector(".reason"), { value: excluded?.[4] ?? "", disabled: !excluded });
  part.querySelector(".decided").replaceChildren(...rows.filter((row) => row !== excluded).map((row) => {
    const item = document.createElement("li"), undo = document.createElement("button");
    const span = `${row[2]} to ${+(+row[2] + +row[3]).toFixed(3)} s is bad`;
    item.append(row[0] === "bad_span" ? span : `${row[1]} is ${row[0].replace("_channel", "")}`, " ", undo);
    Object.assign(undo, { textContent: "Undo", onclick: () => change(name, rows.filter((other) => other !== row)) });
    return item;
  }));
  for (const label of all("[data-channel]", part)) {
    label.dataset.decided = rows.find((row) => row[1].toLowerCase() === label.dataset.channel.toLowerCase())?.[0] ?? "";
  }
  const marks = part.querySelector(".marks");
  if (marks) marks.setAttribute("d", rows.filter((row) => row[0] === "bad_span").map((row) => `M${+row[2]} 0h${+row[3]}v1h${-row[3]}z`).join(""));
}

for (const part of all("[data-recording]")) {
  const name = part.dataset.recording, find = (selector) => part.querySelector(selector), map = find(".seconds");
  find(".exclude").onchange = find(".reason").onchange = () => {
    const others = rowsOf(name).filter((row) => row[0] !== "exclude"), reason = find(".reason").value.replace(/\s+/g, " ").trim();
    change(name, find(".exclude").checked ? [...others, ["exclude", "", "", "", reason]] : others);
  };
  for (const label of all("[data-channel]", part)) {
    label.onclick = () => {
      const channel = label.dataset.channel, others = rowsOf(name).filter((row) => row[1].toLowerCase() !== channel.toLowerCase());
      const action = label.classList.contains("lost") ? "good_channel" : "bad_channel";
      change(name, label.dataset.decided ? others : [...others, [action, channel, "", "", ""]]);
    };
    label.onkeydown = (event) => event.key === "Enter" && label.onclick();
  }
  if (!map) continue;
  const length = +map.dataset.seconds;
  const mark = (...times) => {
    const [from, to] = times.map((time) => Math.min(Math.max(time, 0), length)).sort((a, b) => a - b);
    if (to > from) change(name, [...rowsOf(name), ["bad_span", "", `${from}`, `${+(to - from).toFixed(3)}`, ""]]);
  };
  const timeOf = (event, box = map.getBoundingClientRect()) => ((event.clientX - box.left) / box.width) * length;
  map.onpointerdown = (down) => {
    map.setPointerCapture(down.pointerId);
    const ends = (event) => [Math.floor(Math.min(timeOf(down), timeOf(event))), Math.ceil(Math.max(timeOf(down), timeOf(event)))];
    map.onpointermove = (event) => ([find(".from").value, find(".to").value] = ends(event));
    map.onpointerup = (event) => {
      map.onpointermove = map.onpointerup = null;
      mark(...ends(event));
    };
  };
  find(".mark").onclick = () => mark(find(".from").valueAsNumber, find(".to").valueAsNumber);
}

document.querySelector("#saving button").onclick = () => {
  const lines = [["recording", "action", "channel", "onset", "duration", "reason"]];
  for (const name of Object.keys({ ...applied, ...edits }).sort()) {
    const shown = rowsOf(name).length || !edits[name]?.rows ? rowsOf(name) : [["none", "", "", "", ""]];
    lines.push(...shown.map((row) => [name, ...row]));
    if (edits[name]?.rows) edits[name] = { ...edits[name], past: [...edits[name].past, spelled(edits[name].rows)], time: edits[name].time + 1 };
  }
  lines.push(["others", "as_before", "", "", "", ""]);
  const cell = (text) => (text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text || "n/a");
  const table = new Blob([lines.map((line) => line.map(cell).join("\t") + "\n").join("")], { type: "text/tab-separated-values" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(table), download: "review.tsv" }).click();
  refresh();
};
take(() => decodeURIComponent(location.hash.slice(1)));
addEventListener("storage", refresh);
addEventListener("pageshow", refresh);
refresh();
