// Makes one kind of call COUNT times with tsbpf's library:  KIND PATH COUNT
import { BpfMap, BpfObject, Program, TypedMap } from "tsbpf";

const [kind = "", path = "", count] = process.argv.slice(2);
const [key, value, data] = [
  Uint32Array.of(0, 0xc0a80001, 0, 6),
  Buffer.alloc(24),
  Buffer.alloc(64),
];
const keyBytes = Buffer.from(key.buffer);

function bytesOf(n: number): Buffer {
  [key[0], key[2]] = [0x0a000000 + n, (443 << 16) | (32768 + n)];
  return keyBytes;
}

function flowOf(n: number): object {
  return {
    source: 0x0a000000 + n,
    destination: 0xc0a80001,
    source_port: 32768 + n,
    destination_port: 443,
    protocol: 6,
  };
}

/** The call gives undefined if it has found nothing. */
function prepare(): (n: number) => unknown {
  if (kind === "global") {
    const bpf = BpfObject.read(path).load();
    return () => bpf.getGlobal("next");
  }
  if (kind === "run") {
    const program = Program.pinned(path);
    return () => program.run({ data });
  }
  const map = BpfMap.pinned(path);
  if (kind === "element") return (n) => map.lookup(n);
  if (kind === "lookup") return (n) => map.lookup(bytesOf(n));
  if (kind === "update") return (n) => map.update(bytesOf(n), value) ?? true;
  const typed = new TypedMap(map);
  if (kind === "get") return (n) => typed.get(flowOf(n));
  return (n) => typed.set(flowOf(n), { packets: 1n, bytes: 1500n, last_seen: 2n ** 60n }) ?? true;
}

const call = prepare();
for (let i = 0; i < Number(count); i++) if (call(i % 1000) === undefined) process.exit(1);
