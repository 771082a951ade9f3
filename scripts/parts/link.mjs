// Makes a part for each entry, with just the declarations that the entry can reach. Parts overlap, so
// the first to need a class, a table or the like leaves it in `shared`, where the others find it.
import { parseDeclarations } from "./declarations.mjs";

/** The roots and all that they need. It does not look past what is `ready`. */
function reachedFrom(roots, ready = new Set()) {
  const reached = new Set(roots);
  for (const it of reached) if (!ready.has(it)) for (const next of it.needs) reached.add(next);
  return reached;
}

/** Numbers what parts take from `main`, and what has an identity and is in several of them. */
function assignSlots(contents, inMain) {
  const [seen, slots] = [new Set(), new Map()];
  for (const it of contents.flatMap((declarations) => [...declarations])) {
    const isShared = seen.has(it) && (it.hasIdentity || inMain.has(it));
    if (isShared && it.isAssigned)
      throw new Error(`${it.binding} changes, but is in several parts`);
    if (isShared && !slots.has(it)) slots.set(it, slots.size);
    seen.add(it);
  }
  return slots;
}

/** Runs a declaration unless an earlier part has. As a default value, a class keeps its name. */
function declareOnce({ binding, value, isPattern }, slot) {
  if (isPattern) return `var ${binding}=shared[${slot}]??=${value};`;
  return `var{${slot}:${binding}=${value}}=shared;shared[${slot}]=${binding};`;
}

/**
 * Gives each entry's part, as the source of a function, and the number of slots in `shared`.
 * `bundled` is an ES module whose exports are named "ENTRY NAME". The part of `main` must run
 * before all others but `early`, which may run before it.
 */
export function linkParts(bundled, main, early) {
  const { declarations, exports } = parseDeclarations(bundled);
  const entries = new Map();
  for (const [exported, declaration] of exports) {
    const [entry, name] = exported.split(" ");
    entries.set(entry, new Map(entries.get(entry)).set(name, declaration));
  }
  const inMain = reachedFrom(entries.get(main).values());
  const readyFor = (entry) => (entry === main || entry === early ? new Set() : inMain);
  const contents = new Map(
    Array.from(entries, ([entry, roots]) => [entry, reachedFrom(roots.values(), readyFor(entry))]),
  );
  const slots = assignSlots([...contents.values()], inMain);

  const parts = new Map();
  for (const [entry, content] of contents) {
    const ready = readyFor(entry);
    const statements = declarations
      .filter((it) => content.has(it))
      .map((it) => {
        if (!slots.has(it)) return `var ${it.binding}=${it.value};`;
        const slot = slots.get(it);
        return ready.has(it) ? `var ${it.binding}=shared[${slot}];` : declareOnce(it, slot);
      });
    const exported = Array.from(entries.get(entry), ([name, it]) => `${name}:${it.binding}`);
    const body = `"use strict";const require=loadPart;${statements.join("")}return{${exported}}`;
    parts.set(entry, `(function(loadPart,shared,__dirname){${body}})\n`);
  }
  return { parts, slotCount: slots.size };
}
