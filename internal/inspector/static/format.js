// Writes numbers, sizes and times for people.

import { now } from "./api.js";

/** @param {number} n */
export const number = (n) => n.toLocaleString("en");

/** @param {number} n */
export const short = (n) => n.toLocaleString("en", { notation: "compact", maximumFractionDigits: 1 });

/**
 * @param {number} n
 * @param {string} one
 * @param {string} many
 */
export const count = (n, one, many) => `${number(n)} ${n === 1 ? one : many}`;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {number} bytes */
export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB"];
  const power = Math.min(Math.floor(Math.log2(bytes || 1) / 10), units.length - 1);
  const n = bytes / 1024 ** power;
  return `${Number(n.toFixed(n < 10 ? 1 : 0))} ${units[power]}`;
}

/** @param {number} seconds */
export const duration = (seconds) => (seconds < 1 ? `${Math.max(1, Math.round(seconds * 1000))} ms` : `${seconds.toFixed(1)} s`);

/**
 * Returns how far a time is from now, in either direction.
 * @param {string} time
 */
export function age(time) {
  const s = Math.floor(Math.abs(now() - Date.parse(time)) / 1000);
  if (s < 60) return `${s}s`;
  if (s < 3600) return `${Math.floor(s / 60)}m`;
  if (s < 2 * 86400) return `${Math.floor(s / 3600)}h`;
  return `${Math.floor(s / 86400)}d`;
}

/**
 * Writes a time in the browser's zone, as 2026-01-31 14:00:00.
 * @param {string | number} time
 */
export function stamp(time) {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}

/**
 * Turns a typed date into RFC 3339, so that a link means the same in every zone.
 * Anything else, such as 2h, is left for the server to read.
 * @param {string} text
 */
export function fromLocal(text) {
  const match = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d:\d\d(?::\d\d)?))?$/.exec(text.trim());
  const date = new Date(match ? `${match[1]}T${match[2] ?? "00:00"}` : NaN);
  return Number.isNaN(date.getTime()) || !stamp(date.getTime()).startsWith(match?.[1] ?? "") ? text.trim() : date.toISOString();
}

/**
 * Undoes fromLocal.
 * @param {string} text
 */
export const toLocal = (text) => (/^\d{4}-.*Z$/.test(text) && !Number.isNaN(Date.parse(text)) ? stamp(text) : text);
