import { applyApp, BpfObject, StateLossError } from "../../src";
import { compileSource } from "../support/fixtures";
import { expect } from "../support/harness";
import { DIR, pinnedIds, withPin } from "./support";

export const map = (name, type, entries, key, value, more = "") =>
  `struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, ${entries}); __type(key, ${key}); __type(value, ${value}); ${more} } ${name} SEC(".maps");`;
export const program = (name) => `SEC("xdp") int ${name}(void *ctx) { return XDP_PASS; }`;

export function tools(sandbox) {
  const pin = (name) => `pinned ${DIR}/maps/${name}`;
  const apply = (source, options?) =>
    applyApp(BpfObject.read(compileSource(sandbox, "o", source)), sandbox.outside(DIR), options);
  return {
    apply,
    /** The names that `discard` would need. It checks that nothing changed. */
    async refused(source, options?) {
      const before = [sandbox.pins(), pinnedIds(sandbox)];
      const error = await apply(source, options).catch((it) => it);
      expect(error).toBeInstanceOf(StateLossError);
      expect([sandbox.pins(), pinnedIds(sandbox)]).toEqual(before);
      return error.losses.map(({ name }) => name).sort();
    },
    put: (name, key, ...ints) =>
      withPin(sandbox, `maps/${name}`, (it) =>
        it.update(key, new Uint8Array(new Int32Array(ints).buffer)),
      ),
    /** As bpftool reads it. */
    dump: (name) =>
      Object.fromEntries(
        sandbox
          .bpftoolJson(`map dump ${pin(name)}`)
          .map(({ formatted: { key, value, values } }) => [
            typeof key === "object" ? Object.values(key).join() : key,
            value ?? values.map((it) => it.value),
          ]),
      ),
    variables: (name) =>
      Object.assign(
        {},
        ...Object.values(sandbox.bpftoolJson(`map dump ${pin(name)}`)[0].formatted.value)[0],
      ),
  };
}

/** What a pinned program returns for an empty packet. */
export const run = (sandbox, pin = "progs/p") =>
  withPin(sandbox, pin, (it) => it.run({ data: Buffer.alloc(64) }).retval);
