// Asking the server. Addresses are relative, so that the page works under any sub-path.

export function queryOf(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== null && value !== "");
  return new URLSearchParams(given).toString();
}

const outage = () => Object.assign(new Error("The server cannot be reached. Try again in a moment."), { isOutage: true });

async function request(name, parameters) {
  const reply = await fetch(`api/${name}?${queryOf(parameters)}`).catch(() => {
    throw outage();
  });
  if (reply.ok) return reply;
  const about = await reply.json().catch(() => ({}));
  if (!about.words) throw outage(); // a proxy answered in the server's place
  throw Object.assign(new Error(about.words), { control: about.control });
}

export async function ask(name, parameters = {}) {
  return (await request(name, parameters)).json();
}

// Saves an export, and gives its notes.
export async function download(parameters, fileName) {
  const reply = await request("export", parameters);
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await reply.blob());
  link.download = fileName;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  return JSON.parse(reply.headers.get("Townmet-Notes") ?? "[]");
}
