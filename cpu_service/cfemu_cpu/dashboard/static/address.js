// The address names the runs that are shown, as `?compare=<id>,<id>#<open id>`, so a reload or a link keeps them.

export function readAddress() {
  const compared = new URLSearchParams(location.search).get("compare") ?? "";
  return { open: location.hash.slice(1), compared: new Set(compared.split(",").filter(Boolean)) };
}

export function writeAddress({ open, compared }) {
  const search = compared.size ? `?compare=${[...compared].map(encodeURIComponent).join(",")}` : "";
  history.replaceState(null, "", `${location.pathname}${search}${open && `#${open}`}`);
}
