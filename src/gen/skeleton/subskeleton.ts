import { cStringLiteral } from "../../btf/c/text";
import { NoBtfSectionError } from "../../btf/file";
import { parseObjectOutline } from "../../spec/object";
import { mapMembers, programMembers, TypedMembers } from "./members";
import { identifier, type Outline, outlineOf } from "./outline";
import {
  cleanupFunction,
  copiedTable,
  findOperations,
  headerFile,
  indented,
  listingFunction,
} from "./template";

/**
 * A C and C++ header with which a library finds its own maps, programs and variables in a larger
 * object that it was linked into, and that someone else has opened.
 * @throws FormatError if the object is malformed or has no BTF.
 * @kernel none
 */
export function generateSubskeleton(bytes: Uint8Array, name: string): string {
  const spec = parseObjectOutline(bytes);
  if (!spec.btf) throw new NoBtfSectionError("a subskeleton needs BTF; compile with -g");
  const prefix = identifier(name);
  const outline = outlineOf(spec);
  const typed = new TypedMembers(prefix, spec.btf);
  const members = [
    "struct bpf_object *obj;",
    "struct bpf_object_subskeleton *subskel;",
    ...mapMembers(outline),
    ...typed.operations(outline.maps),
    ...programMembers(outline),
    ...outline.sections.flatMap((section) => typed.pointers(section)),
  ];
  const parts = [
    declarations(prefix, members),
    listingFunction(prefix, outline, false),
    cleanupFunction(prefix),
    functions(prefix, outline),
  ];
  return headerFile(prefix, "SUBSKEL_H", parts.join("\n"));
}

function declarations(prefix: string, members: readonly string[]): string {
  const self = `struct ${prefix}`;
  return `${self};

/* Gives NULL and sets errno when it fails. The object must outlive the result. */
static inline ${self} *${prefix}__open(const struct bpf_object *object);
static inline void ${prefix}__destroy(${self} *skel);

${self} {
${indented(members)}
#ifdef __cplusplus
	static ${self} *open(const struct bpf_object *object) { return ${prefix}__open(object); }
	static void destroy(${self} *skel) { ${prefix}__destroy(skel); }
#endif
};
`;
}

function functions(prefix: string, outline: Outline): string {
  const self = `struct ${prefix}`;
  const variables = outline.maps.flatMap(({ member: map, section }) =>
    (section?.variables ?? []).map(({ name, member }) => {
      const pointer = `(void **)&skel->${section?.member}.${member}`;
      return `\t{ ${cStringLiteral(name)}, &skel->maps.${map}, ${pointer} },`;
    }),
  );
  return `static inline int ${prefix}__create_subskeleton(${self} *skel, const struct bpf_object *object)
{
	struct bpf_object_subskeleton *list = (struct bpf_object_subskeleton *)calloc(1, sizeof(*list));

	if (!list)
		return -ENOMEM;
	skel->subskel = list;
	list->obj = object;
${copiedTable("var", variables)}	return ${prefix}__list_contents(skel, list);
}

static inline ${self} *${prefix}__open(const struct bpf_object *object)
{
	${self} *skel = (${self} *)calloc(1, sizeof(*skel));
	int error = skel ? ${prefix}__create_subskeleton(skel, object) : -ENOMEM;

	if (!error)
		error = bpf_object__open_subskeleton(skel->subskel);
	if (error)
		return ${prefix}__give_up(skel, error);
${findOperations(outline)}	return skel;
}

static inline void ${prefix}__destroy(${self} *skel)
{
	if (skel && skel->subskel)
		bpf_object__destroy_subskeleton(skel->subskel);
	free(skel);
}
`;
}
