// Commands to paste into a POSIX shell. They name the variable ONEBIT_KEY, never the key.

import { hasKey } from "./api.js";

// Linux refuses an argument of 128 KiB, but the shell's own printf takes any length.
const LONGEST_ARGUMENT = 100_000;

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function curlLine(path, text, prefer) {
  const body = quote(text);
  const piped = new Blob([body]).size > LONGEST_ARGUMENT;
  const lines = [
    `curl -sS ${quote(location.origin + path)}`,
    hasKey() && '-H "Authorization: Bearer $ONEBIT_KEY"',
    `-H 'Content-Type: application/json'${prefer ? ` -H ${quote(`Prefer: ${prefer}`)}` : ""}`,
    `-d ${piped ? "@-" : body}`,
  ];
  return (piped ? `printf %s ${body} |\n` : "") + lines.filter(Boolean).join(" \\\n  ");
}

export const simulateLine = () =>
  `onebit simulate --url ${quote(location.origin)} --frames 600` +
  (hasKey() ? ' --key "$ONEBIT_KEY"' : "");

export async function copy(block, button) {
  try {
    await navigator.clipboard.writeText(block.textContent);
    button.textContent = "Copied";
  } catch {
    // There is no clipboard API on plain HTTP beyond localhost.
    getSelection().selectAllChildren(block);
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
  }
  setTimeout(() => (button.textContent = "Copy"), 2000);
}
