import { generateSkeleton } from "../../../gen";
import { command } from "../../command";
import { errnoStatus } from "../../errors";
import { libbpfErrno } from "../shared/libbpf-errors";
import { generateFrom, namedObject } from "./arguments";

export default command({
  summary: "Print a C header that embeds an object and loads it with libbpf",
  description: `The header is for C and C++. It defines 'struct OBJECT_NAME', whose members are the object's
maps, programs, links, struct_ops and global variables, and the functions OBJECT_NAME__open,
__open_opts, __load, __open_and_load, __attach, __detach, __destroy and __elf_bytes.

Define the types of the global variables before including it.`,
  example: "gen skeleton app.bpf.o name app",
  args: { object: namedObject },
  run({ object }, { out }) {
    out.text(
      generateFrom(object, generateSkeleton, ({ error }) => errnoStatus(libbpfErrno(error))),
    );
  },
});
