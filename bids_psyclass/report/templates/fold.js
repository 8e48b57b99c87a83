// A link to a section opens it, and printing opens them all.
const sections = [...document.querySelectorAll("details.section")];
const openNamed = (hash) => sections.filter((own) => `#${own.id}` === hash).forEach((own) => (own.open = true));
const openAll = () => sections.forEach((own) => (own.open = true));
openNamed(location.hash);
addEventListener("hashchange", () => openNamed(location.hash));
addEventListener("click", (event) => openNamed(event.target.closest("a")?.hash));
addEventListener("beforeprint", openAll);
document.getElementById("unfold").addEventListener("click", openAll);
