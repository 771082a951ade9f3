import { u64Bytes } from "../../base/bytes";
import { TsbpfError } from "../../base/errors";
import type { Btf } from "../../btf/btf";
import { type BtfParameter, isComposite, type TypeId } from "../../btf/types";
import { kernelBtf, moduleBtfs } from "../../host/btf/kernel";
import type { Host } from "../../host/host";
import { isTracingMulti } from "../../spec/sections";
import { EBUSY, EINVAL, ENOENT, EOPNOTSUPP } from "../../uapi/errno";
import type { AttachContext } from "../attach-context";
import type { Link } from "../link";
import type { FunctionsTarget } from "../targets";
import { matchesPattern } from "./pattern";

const MOST_ARGUMENTS = 12;
const LARGEST_ARGUMENT_BYTES = 16;

export function linkFunctions(subject: AttachContext, { pattern, cookie }: FunctionsTarget): Link {
  const type = subject.attachType();
  if (!isTracingMulti(type)) {
    throw new TsbpfError(
      "only a fentry.multi, fexit.multi or fsession.multi program takes several functions",
    );
  }
  const [names = "", moduleName] = pattern.split(":", 2).reverse();
  const btf = btfOf(moduleName, subject.host);
  const ids = [...btf.ofKind("func")].flatMap(([id, { name, type: prototype }]) =>
    matchesPattern(names, name) && fitsTrampoline(btf, prototype) ? id : [],
  );
  if (ids.length === 0)
    throw new TsbpfError("no kernel function that a trampoline can call matches");
  return subject.link(
    type,
    {
      "tracing_multi.ids": new Uint8Array(Uint32Array.from(ids).buffer),
      "tracing_multi.cnt": ids.length,
      "tracing_multi.cookies": cookie && u64Bytes(ids.map(() => cookie)),
    },
    {
      [EBUSY]: "the program is attached to one of these functions already",
      [EOPNOTSUPP]: "this kernel was built without support for these links",
      [ENOENT]: "one of the functions has no symbol; it may be inlined",
      [EINVAL]:
        "one of the functions may not be traced, or is in another module than the program was loaded for",
    },
  );
}

function btfOf(moduleName: string | undefined, host: Host): Btf {
  if (moduleName === undefined) return host.get(kernelBtf);
  const found = host.get(moduleBtfs).find(({ name }) => name === moduleName);
  if (found) return found.btf;
  throw new TsbpfError(`the module ${moduleName} is not loaded, or has no BTF`);
}

/** A trampoline passes neither variable arguments, nor large ones, nor a struct as the result. */
function fitsTrampoline(btf: Btf, prototypeId: TypeId): boolean {
  const { type, params } = btf.expect(prototypeId, "func_proto");
  const fits = ({ type: id }: BtfParameter): boolean => {
    const size = id === 0 ? 0 : btf.sizeOf(id);
    return size > 0 && size <= LARGEST_ARGUMENT_BYTES;
  };
  return params.length <= MOST_ARGUMENTS && !isComposite(btf.resolve(type)) && params.every(fits);
}
