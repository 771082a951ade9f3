// kernels: none

import { readFileSync } from "node:fs";
import { Btf } from "../../src/btf/btf";
import { encodeBtf } from "../../src/btf/builder";
import { formOf } from "../../src/btf/readable/form-builder";
import { encodeValue } from "../../src/btf/value/encode";
import { shapeOf } from "../../src/btf/value/shape";
import { EventView, TypeFile } from "../../src/index";
import { ByteWriter } from "../../src/text/byte-writer";
import { expect, test } from "../support/harness";

function read(sandbox, name, hex) {
  const { btf, typeId } = new TypeFile(readFileSync(sandbox.file("out"))).type(name);
  return new EventView(btf, typeId).read(Buffer.from(hex, "hex"));
}

test.for([
  "-gdwarf-4",
  "-gdwarf-5",
  "-gdwarf-5 -gdwarf64",
  "-gdwarf-5 -gz=zlib",
  "-gdwarf-5 -gz=zstd",
])("a class has its bases' members and not its static ones, under %s", (flags, { sandbox }) => {
  sandbox.file(
    "main.cpp",
    `struct Header { int kind; static int made; static const int MOST = 4; };
      enum class Color : unsigned char { Red, Green };
      namespace app { class Event : public Header { public: short size; Color color; void reset(); }; }
      app::Event event;`,
  );
  sandbox.sh(`clang-19 -c ${flags} main.cpp -o out`);
  expect(read(sandbox, "Event", "0700000009000100")).toEqual({ kind: 7, size: 9, color: "Green" });
});

test("types of one name are told apart by their namespaces", ({ sandbox }) => {
  sandbox.file(
    "main.cpp",
    "namespace a { struct S { int x; } s; } namespace b { struct S { short p, q; } s; }",
  );
  sandbox.sh("clang-19 -c -g main.cpp -o out");
  expect(() => read(sandbox, "S", "01000200")).toThrow("choose among a::S, b::S");
  expect(read(sandbox, "b::S", "01000200")).toEqual({ p: 1, q: 2 });
});

test("a struct that is stored big-endian has its true values", ({ sandbox }) => {
  sandbox.file(
    "main.c",
    `struct __attribute__((scalar_storage_order("big-endian"))) head { unsigned short len; } it;`,
  );
  sandbox.sh("gcc -c -g main.c -o out");
  expect(read(sandbox, "head", "05dc")).toEqual({ len: 1500 });
});

test("an enum of Rust shows its variant, whose 64 bits stay exact in JSON", () => {
  const member = (name, type, bitOffset = 0) => ({ name, type, bitOffset, bitSize: 0 });
  const record = (kind, members) => ({ kind, name: "", size: 16, hasBitfields: false, members });
  const values = ["Drop", "Redirect"].map((name, value) => ({ name, value: BigInt(value) }));
  const btf = new Btf(
    encodeBtf([
      { kind: "int", name: "u64", size: 8, encoding: 0, bitOffset: 0, bits: 64 },
      { kind: "enum", name: "", size: 1, signed: false, values },
      record("struct", []),
      record("struct", [member("__0", 1, 64)]),
      record("union", [member("Drop", 3), member("Redirect", 4)]),
      record("struct", [member("variant", 2), member("", 5)]),
      record("struct", [member("inner", 6)]),
    ]),
  );
  const pieces = [];
  const out = new ByteWriter((it) => pieces.push(Buffer.from(it)), 4096);
  const { scalar } = formOf(shapeOf(btf, 6), "value");
  scalar.json(out, new DataView(BigUint64Array.of(1n, 2n ** 64n - 1n).buffer), 0);
  out.flush();
  expect(`${Buffer.concat(pieces)}`).toBe('{"Redirect":{"__0":18446744073709551615}}');
  const bytes = Buffer.alloc(16);
  encodeValue(btf, 7, { inner: { Redirect: { __0: 7 } } }, bytes);
  expect([bytes[0], bytes[8]]).toEqual([1, 7]);
});
