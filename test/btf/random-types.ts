import fc from "fast-check";

const name = fc.constantFrom(
  ...["", "", "", "a", "b", "c", "long int", "two  words ", "1st", "é$"],
  ...["__Poly8_t", "__gnuc_va_list", "__builtin_va_list"],
);
const small = fc.nat(20);
const word = fc.oneof(
  { arbitrary: small, weight: 20 },
  fc.constantFrom(2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1),
);
const size = fc.constantFrom(0, 1, 2, 3, 4, 4, 8, 8, 16, 24, 100);
const flag = fc.boolean();
const few = (item) => fc.array(item, { maxLength: 4 });
const ofKinds = (kinds, fields) => fc.record({ kind: fc.constantFrom(...kinds), name, ...fields });

/** It mostly refers to earlier types, since a cycle ends the work early. */
function typeAt(id, count) {
  const type = fc.oneof({ arbitrary: fc.nat(id - 1), weight: 12 }, fc.nat(count));
  const members = (bitSize, bitOffset) => few(fc.record({ name, type, bitOffset, bitSize }));
  const values = (value) => few(fc.record({ name, value }));
  const composites = ["struct", "union"];
  return fc.oneof(
    ofKinds(["int", "float"], { size, encoding: fc.nat(1), bitOffset: small, bits: small }),
    ofKinds(["typedef", "fwd", "type_tag"], { type, isUnion: flag, isAttribute: flag }),
    ofKinds(["ptr", "ptr", "const", "volatile", "restrict"], { name: fc.constant(""), type }),
    ofKinds(["array"], { name: fc.constant(""), type, indexType: type, length: word }),
    ofKinds(["func_proto"], {
      name: fc.constant(""),
      type,
      params: few(fc.record({ name, type })),
    }),
    ofKinds(composites, {
      size,
      hasBitfields: fc.constant(true),
      members: members(small, fc.nat(300)),
    }),
    ofKinds(composites, {
      size,
      hasBitfields: fc.constant(false),
      members: members(
        fc.constant(0),
        word.map((it) => (it < 2 ** 20 ? 8 * it : it)),
      ),
    }),
    ofKinds(["enum"], { size, signed: flag, values: values(word.map(BigInt)) }),
    ofKinds(["enum64"], { size, signed: flag, values: values(fc.bigInt(0n, 2n ** 64n - 1n)) }),
  );
}

const kfuncs = (types) =>
  types.reduce((all, { kind, params }, i) => {
    if (kind !== "func_proto") return all;
    const func = { kind: "func", name: `f${params.length}`, type: i + 1, linkage: 0 };
    const tags = ["bpf_kfunc", "bpf_fastcall"].slice(0, i % 3).map((name) => {
      return { kind: "decl_tag", name, type: all.length + 1, componentIndex: -1 };
    });
    return all.concat(func, tags);
  }, types);

/** Small sets of types, which need not make sense in C. */
export const randomTypes = fc
  .integer({ min: 1, max: 16 })
  .chain((count) => fc.tuple(...Array.from({ length: count }, (_, i) => typeAt(i + 1, count))))
  .map(kfuncs);
