import { ifPossible } from "../base/errors";
import { type Form, leaf } from "../btf/readable/form";
import { integerScalar } from "../btf/readable/numbers";
import { printing, type Scalar } from "../btf/readable/scalar";
import { textScalar } from "../btf/readable/strings";
import type { Reader } from "../btf/value/bits";
import { unsignedShape } from "../btf/value/shape";
import type { MapContents } from "../map/contents";
import { BpfMap } from "../map/map";
import { fullProgramName } from "../program/info";
import { Program } from "../program/program";

/** A slot that holds a program or a map, as its id and its name. Undefined for any other map. */
export function objectForm({ traits: { values } }: MapContents): Form | undefined {
  if (values !== "programs" && values !== "maps") return undefined;
  const names = new Map<number, string>();
  const read: Reader<string> = (data, at) => {
    const id = data.getUint32(at, true);
    // The object may have gone since its slot was read.
    const name =
      names.get(id) ?? ifPossible(() => (values === "maps" ? mapName(id) : programName(id))) ?? "";
    names.set(id, name);
    return name;
  };
  const name: Scalar = { ...textScalar(0), ...printing(read), rank: read };
  return {
    kind: "group",
    members: [
      { name: "id", offset: 0, form: leaf(integerScalar(unsignedShape(4), false)) },
      { name: "name", offset: 0, form: leaf(name) },
    ],
  };
}

function mapName(id: number): string {
  using map = BpfMap.byId(id, "read");
  return map.info().name;
}

function programName(id: number): string {
  using program = Program.byId(id);
  return fullProgramName(program.fd, program.info());
}
