// The static linker, skeletons, minimal BTF and TypeScript bindings.

export { LinkerError } from "./link/errors";
export { linkObjects, type ObjectFile } from "./link/link";
export { MinimalBtf, NoBtfExtError } from "./minimal-btf";
export { identifier } from "./skeleton/outline";
export { generateSkeleton } from "./skeleton/skeleton";
export { generateSubskeleton } from "./skeleton/subskeleton";
export { generateTypeScript } from "./typescript";
