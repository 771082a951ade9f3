import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";

import { parseRecord } from "../../src/app/store/record";
import { viewOf } from "../../src/base/bytes";
import { Btf } from "../../src/btf/btf";
import { writeCHeader } from "../../src/btf/c/header";
import { writeTypesAsJson, writeTypesAsText } from "../../src/btf/dump/raw";
import { parseBtfFile } from "../../src/btf/file";
import { findNamedType } from "../../src/btf/lookup/named-type";
import { EventView } from "../../src/btf/readable/events";
import { formColumns, formReader } from "../../src/btf/readable/print";
import { TypeRecords } from "../../src/btf/records";
import { TypeFile } from "../../src/btf/type-file";
import { valueDecoder } from "../../src/btf/value/decode";
import { encodeValue } from "../../src/btf/value/encode";
import { valueFormatter } from "../../src/btf/value/format";
import { parseScript } from "../../src/cli/commands/batch/script";
import { parseElf } from "../../src/elf/file";
import { functionOffset, functionOffsets } from "../../src/elf/functions";
import { usdtSites } from "../../src/elf/usdt";
import { generateLightSkeleton } from "../../src/gen/light/skeleton";
import { linkObjects } from "../../src/gen/link/link";
import { MinimalBtf } from "../../src/gen/minimal-btf";
import { Signer } from "../../src/gen/signing/signer";
import { generateSkeleton } from "../../src/gen/skeleton/skeleton";
import { generateSubskeleton } from "../../src/gen/skeleton/subskeleton";
import { generateTypeScript } from "../../src/gen/typescript";
import { kernelBtf } from "../../src/host/btf/kernel";
import { demangle } from "../../src/host/process/demangle";
import { decodeDevice } from "../../src/link/net/device-query";
import { decodeFilter } from "../../src/link/net/tc";
import {
  diagnose,
  diffMachines,
  explainHolders,
  objectGraph,
  planUnload,
  Snapshot,
} from "../../src/machine";
import { EntryConversion } from "../../src/map/bulk/convert";
import { EntryForms } from "../../src/map/entry-forms";
import { layoutOf, MapFileReader } from "../../src/map/saved/format";
import { mapTraits } from "../../src/map/traits";
import { readCapture } from "../../src/packet/capture";
import { packetCondition } from "../../src/packet/condition";
import { withCounters } from "../../src/relocate/coverage/instrument";
import { BTF_FEATURES, downgradeBtf } from "../../src/relocate/downgrade-btf";
import { planLoad } from "../../src/relocate/relocate";
import { bufferWrites } from "../../src/spec/buffer-writes";
import { findGlobal } from "../../src/spec/configure";
import { parseObject } from "../../src/spec/object";
import {
  attribute,
  decodeMessages,
  decodeOutcome,
  encodeMessage,
  nestedAttribute,
} from "../../src/sys/netlink-message";
import { decodeInet, decodeUnix } from "../../src/sys/sock-diag";
import { ByteWriter } from "../../src/text/byte-writer";
import { parseJsonInput } from "../../src/text/json-input";
import { JsonWriter } from "../../src/text/json-writer";
import { parsePerfMap } from "../../src/trace/symbol-files";
import { keySeeds } from "../gen/signing-kit";
import { packed, SAMPLE, sampleMembers } from "../machine/sample";
import { fixture, nativeFixture } from "../support/fixtures";
import { ROOT } from "../support/paths";
import { VERIFIER_TARGETS } from "../verifier/fuzz-targets";

// A target is some well-formed seeds, and the readers that must survive any change to them.

const OBJECTS =
  `calls core core-kernel data nested kconfig ksyms arena exception struct-ops legacy settings
  jump-table context-argument new-btf targets`.split(/\s+/);
const LARGEST_VALUE = 64 * 1024;

const nowhere = () => new ByteWriter(() => {}, 4096);
const whole = (bytes) => ({ bytes, regions: [[0, bytes.length]] });
const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);

function elfSeed(path, isWanted) {
  const bytes = readFileSync(path);
  const { sections } = parseElf(bytes);
  const headers = [Number(bytes.readBigUInt64LE(40)), 64 * sections.length];
  const parts = sections.filter((it) => it.data.length > 0 && isWanted(it.name));
  return { bytes, regions: [[0, 64], headers, ...parts.map(({ offset, size }) => [offset, size])] };
}

function reading(bytes) {
  let done = 0;
  return (into) => {
    const count = bytes.copy(into, 0, Math.min(done, bytes.length));
    done += count;
    return count;
  };
}

function answerFromSnapshot(bytes) {
  const snapshot = Snapshot.parse(bytes);
  const { machine } = snapshot;
  for (const { id } of machine.programs) planUnload(machine, id);
  for (const { id } of machine.maps) explainHolders(machine, { kind: "map", id });
  return [
    diagnose(machine),
    objectGraph(machine),
    diffMachines(machine, SAMPLE),
    [...snapshot.disassemble(1)],
  ];
}

/** Everything that reads an object. The kernel has real types, and a plain answer to all else. */
function objectReaders() {
  const types = kernelBtf();
  const coreTypes = parseBtfFile(readFileSync(fixture("load/core-target")));
  const kernel = {
    ...{ types: () => types, modules: () => [], supports: (feature) => feature !== "arg:ctx tags" },
    ...{
      config: () => "y",
      addressesOf: () => [1n],
      version: () => 1,
      pageSize: () => 4096,
      possibleCpus: () => 2,
    },
  };
  const other = { name: "other", bytes: readFileSync(fixture("load/shared")) };
  return [
    (bytes) => {
      const { programs, spec } = planLoad(parseObject(bytes), kernel);
      for (const program of programs) withCounters(program, spec.btf);
    },
    (bytes) =>
      planLoad(parseObject(bytes, { ignoreUnknownFields: true }), kernel, {
        coreTypes: () => coreTypes,
      }),
    (bytes) => linkObjects([{ name: "fuzzed", bytes }]),
    (bytes) => linkObjects([other, { name: "a", bytes }, { name: "b", bytes }]),
    (bytes) => generateSkeleton(bytes, "fuzzed"),
    (bytes) => generateSubskeleton(bytes, "fuzzed"),
    (bytes) => generateLightSkeleton(bytes, "fuzzed", { kernel }),
    (bytes) => generateTypeScript(bytes, "fuzzed"),
    (bytes) => bufferWrites(parseObject(bytes)),
    (bytes) => {
      const minimal = new MinimalBtf(coreTypes);
      minimal.add(bytes);
      minimal.encode();
    },
  ];
}

function valueReaders(use) {
  return [1, 2, 3].map((fromEnd) => (bytes) => {
    const btf = new Btf(bytes);
    const [id] = [...btf.ofKind("datasec"), ...btf.ofKind("struct")].at(-fromEnd) ?? [0];
    use(btf, id, Buffer.alloc(Math.min(btf.sizeOf(id), LARGEST_VALUE), 0x81));
  });
}

export const TARGETS = {
  "objects: ELF, symbols, relocations, map definitions": () => ({
    seeds: OBJECTS.map((name) => elfSeed(fixture(`load/${name}`), (it) => !/debug|BTF/.test(it))),
    readers: objectReaders(),
  }),
  "objects: BTF, .BTF.ext, CO-RE": () => ({
    seeds: OBJECTS.filter((name) => name !== "legacy").map((name) => {
      const { bytes, regions } = elfSeed(fixture(`load/${name}`), (it) => it.startsWith(".BTF"));
      const [btf, ext] = regions.slice(2);
      const typeSection = [btf[0], 24 + bytes.readUInt32LE(btf[0] + 12)];
      return { bytes, regions: [typeSection, typeSection, btf, ext] };
    }),
    readers: objectReaders(),
  }),
  "raw BTF": () => ({
    seeds: ["every-kind", "maps/values", "load/new-btf", "load/core"].map((name) => {
      const { bytes } = parseObject(readFileSync(fixture(name))).btf;
      return {
        bytes,
        regions: [
          [0, 24 + bytes.readUInt32LE(12)],
          [0, bytes.length],
        ],
      };
    }),
    readers: [
      (bytes) => writeTypesAsText(new TypeRecords(new Btf(bytes)), nowhere()),
      (bytes) => writeTypesAsJson(new TypeRecords(new Btf(bytes)), new JsonWriter(nowhere(), true)),
      (bytes) => writeCHeader(new TypeRecords(new Btf(bytes)), nowhere()),
      (bytes) => downgradeBtf(new Btf(bytes), BTF_FEATURES),
      ...valueReaders((btf, id, value) => {
        valueFormatter(btf, id)(new JsonWriter(nowhere(), false), value);
        encodeValue(btf, id, valueDecoder(btf, id)(value), value);
      }),
    ],
  }),
  "keys and certificates": () => {
    const { key, certificate } = keySeeds();
    return {
      seeds: [key, certificate].map(whole),
      readers: [
        (bytes) => new Signer(bytes, certificate),
        (bytes) => new Signer(key, bytes).sign(bytes),
      ],
    };
  },
  "executables: functions and USDT notes": () => ({
    seeds: [elfSeed(nativeFixture("traced"), (it) => /sym|str|note|version/.test(it))],
    readers: [
      (bytes) => functionOffset(parseElf(bytes), "main"),
      (bytes) => functionOffsets(parseElf(bytes), () => true),
      (bytes) => usdtSites(parseElf(bytes), "provider", "name"),
    ],
  }),
  "the record of an application"() {
    const record = {
      format: 1,
      object: "o",
      fingerprint: "f",
      programs: [{ name: "p", id: 1, section: "xdp", type: 6, attachType: 37 }],
      maps: [],
      attachments: [{ name: "p", program: "p", target: { kind: "dev", name: "lo" } }],
      upgrade: { discard: [], reset: [], converted: [], dropped: ["p"], displaced: [] },
    };
    const changes = {
      set: [{ name: "n", value: "1", human: false }],
      resize: [{ name: "m", maxEntries: 2 }],
    };
    const recipe = { source: "aa", ignoreUnknownFields: false, loader: { only: ["p"] }, changes };
    const filters = [
      { program: "p", device: "lo", ifindex: 1, direction: "egress", priority: 1, netns: 1 },
    ];
    const previous = { ...record, recipe, filters, shared: [{ name: "m", id: 2 }] };
    const records = [record, { ...record, format: 2, recipe, filters, previous }];
    return {
      seeds: records.map((it) => whole(Buffer.from(JSON.stringify(it)))),
      readers: [parseRecord],
    };
  },
  netlink() {
    const nest = nestedAttribute(
      2,
      attribute(6, words(7)),
      attribute(7, Buffer.from("name\0")),
      nestedAttribute(1, attribute(1, words(1))),
    );
    const attributes = [
      attribute(1, Buffer.from("bpf\0")),
      nest,
      attribute(3, Buffer.from("lo\0")),
      nestedAttribute(43, attribute(2, words(1)), attribute(4, words(9))),
    ];
    const payloads = [16, 20, 72].map((size) => Buffer.concat([Buffer.alloc(size), ...attributes]));
    return {
      seeds: [
        ...payloads,
        encodeMessage({ type: 2, flags: 0x300, sequence: 1, payload: payloads[1] }),
      ].map(whole),
      readers: [
        (bytes) => decodeMessages(bytes).map(decodeOutcome),
        (bytes) => decodeDevice(bytes),
        (bytes) => decodeFilter(bytes, "root"),
        (bytes) => decodeInet(bytes, "tcp"),
        (bytes) => decodeUnix(bytes),
      ],
    };
  },
  captures() {
    const frame = Buffer.alloc(16, 0x45);
    const pcap = (linkType) => [
      words(0xa1b2c3d4, 0x40002, 0, 0, 65535, linkType, 0, 0, 16, 16),
      frame,
    ];
    const nflog = [pcap(239)[0], words(2, 0x9000c, 0x45, 0)];
    const gzipped = [gzipSync(Buffer.concat(pcap(1)))];
    const pcapng = [
      words(0x0a0d0d0a, 28, 0x1a2b3c4d, 1, 0, 0, 28, 1, 20, 1, 0, 20, 6, 48, 0, 0, 0, 16, 16),
      frame,
      words(48, 3, 32, 16),
      frame,
      words(32),
    ];
    return {
      seeds: [...[0, 1, 101, 113].map(pcap), nflog, pcapng, gzipped].map((parts) =>
        whole(Buffer.concat(parts)),
      ),
      readers: [(bytes) => [...readCapture(reading(bytes))]],
    };
  },
  "saved maps": () => ({
    seeds: [1, 2].map((version) =>
      whole(readFileSync(`${ROOT}/test/fixtures/maps/version-${version}.map`)),
    ),
    readers: [
      (bytes) => [...new MapFileReader(reading(bytes)).batches()],
      // Without the checksum in the way, so that damaged types are put to use.
      (bytes) => {
        const { header, types } = new MapFileReader(reading(bytes));
        const layout = layoutOf(header);
        if (layout.keySize + layout.valueLength > LARGEST_VALUE) return;
        const forms = new EntryForms(
          { info: () => header, layout, traits: mapTraits(header.type) },
          { types },
        );
        formColumns(forms.members);
        formReader(forms.value)(viewOf(Buffer.alloc(layout.valueLength)), 0);
        new EntryConversion(forms.shapes, forms.shapes);
      },
    ],
  }),
  DWARF: () => ({
    seeds: [elfSeed(fixture("trace/packets"), (name) => /debug_(info|abbrev|str)/.test(name))],
    readers: [
      (bytes) => {
        const { btf, typeId } = new TypeFile(bytes).type("event");
        new EventView(btf, typeId).read(Buffer.alloc(256));
      },
    ],
  }),
  "names of functions: perf maps and mangled symbols": () => ({
    seeds: [
      "7f00 20 JS:*busy /app.js:1:1\n0x7f10 0x8 Lapp/Main;::run\r\n",
      "_ZN4shop4Cart3addERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEEi",
      "_RNvMs_NtCs1a_4shop4cartNtB4_4Cart3add",
    ].map((text) => whole(Buffer.from(text))),
    readers: [(bytes) => parsePerfMap(`${bytes}`)(0x7f10), (bytes) => demangle(`${bytes}`)],
    // What cannot be read has no name.
    outcomes: ["result"],
  }),
  expressions() {
    const btf = parseBtfFile(readFileSync(fixture("maps/readable")));
    const texts = [
      "peer in fd00::/8 and not (mac == aa:bb:cc:dd:ee:ff or vlan & 0xfff in (1, 5..9))",
      "addr in (10.0.0.0/8, fd00::5) and not port in 1..0x400 or proto != udp and verdict == drop",
      "value.a.b[2] <= -3 || hops[1].addr != src_ip && load > 0.5 && !ready",
      `comm in {"a\\n", 'b'} or state == OPEN or last_seen > 1.5h and 18446744073709551615 > bytes`,
    ];
    const against = (type, as?) => (bytes) =>
      new EventView(btf, findNamedType(btf, type), { where: `${bytes}`, as }).matches(
        Buffer.alloc(256, 7),
      );
    return {
      seeds: texts.map((text) => whole(Buffer.from(text))),
      readers: [
        against("everything"),
        against("traffic", { last_seen: "ktime" }),
        (bytes) => packetCondition(`${bytes}`),
      ],
    };
  },
  snapshots: () => ({
    seeds: [whole(packed(sampleMembers()))],
    readers: [answerFromSnapshot],
  }),
  // A change to a member would fail its checksum, so these are packed after it.
  "snapshot members"() {
    const members = sampleMembers();
    return {
      seeds: Object.values(members).map(whole),
      readers: Object.keys(members).map(
        (name) => (bytes) => answerFromSnapshot(packed({ ...members, [name]: bytes })),
      ),
    };
  },
  "JSON input"() {
    const spec = parseObject(readFileSync(fixture("load/settings")));
    const into = (name) => (bytes) =>
      encodeValue(
        spec.btf,
        findGlobal(spec, name).type,
        parseJsonInput(`${bytes}`),
        Buffer.alloc(16),
      );
    const texts = [
      '{"low": 1, "high": "0x1f"}',
      "[1, -2e0, 18446744073709551615]",
      '"te\\u0078t\\n"',
      '[[{"a": null}, true], 1.5E+300]',
    ];
    return {
      seeds: texts.map((text) => whole(Buffer.from(text))),
      readers: ["ports", "weights", "label", "wide", "mode"].map(into),
    };
  },
  ...VERIFIER_TARGETS,
  "batch lines": () => ({
    seeds: [
      whole(
        Buffer.from(
          `map update id 1 \\\n key 'a # b' # note\n\nprog show name "x y" \\\n\\\n\tlast\n`,
        ),
      ),
    ],
    readers: [(bytes) => [...parseScript(`${bytes}`.split("\n"))]],
  }),
};
