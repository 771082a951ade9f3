import { FormatError } from "../../base/errors";
import type { Layout } from "../../uapi/layout";

/** `struct bpf_loader_ctx` of libbpf's skel_internal.h. */
export const CONTEXT_HEADER = {
  size: 24,
  fields: { log_level: ["u32", 8, 4], log_size: ["u32", 12, 4], log_buf: ["u64", 16, 8] },
} as const satisfies Layout;

const MAP_DESCRIPTOR_SIZE = 16;
const PROGRAM_DESCRIPTOR_SIZE = 4;
/** As far as an instruction's offset reaches. */
const LARGEST_CONTEXT = 0x7fff;

/**
 * The offsets in what a loader program is run on, which is the start of a light skeleton's struct:
 * the header, a `bpf_map_desc` for each map, a `bpf_prog_desc` for each program, and the last step.
 */
export class LoaderContext {
  /** Where the loader notes the step that it is at, counted from 1. */
  readonly step: number;
  readonly size: number;

  constructor(
    private readonly mapCount: number,
    programCount: number,
  ) {
    this.step = this.programFd(programCount);
    this.size = this.step + 4;
    if (this.size <= LARGEST_CONTEXT) return;
    throw new FormatError(
      `${mapCount} maps and ${programCount} programs need ${this.size} bytes of a loader's context, more than the limit of ${LARGEST_CONTEXT}`,
    );
  }

  mapFd(index: number): number {
    return CONTEXT_HEADER.size + index * MAP_DESCRIPTOR_SIZE;
  }

  maxEntries(index: number): number {
    return this.mapFd(index) + 4;
  }

  initialValue(index: number): number {
    return this.mapFd(index) + 8;
  }

  programFd(index: number): number {
    return this.mapFd(this.mapCount) + index * PROGRAM_DESCRIPTOR_SIZE;
  }
}
