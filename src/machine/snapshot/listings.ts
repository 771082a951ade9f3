import { ifPossible, unlessErrno } from "../../base/errors";
import { listTokens } from "../../host/bpffs/delegation";
import type { Host } from "../../host/host";
import { CGROUP_GONE, Cgroup } from "../../link/cgroup/cgroup";
import { type CgroupDescription, explainCgroup, listCgroupTree } from "../../link/cgroup/describe";
import { listSockets } from "../../link/socket/describe";
import { listPerfAttachments } from "../../link/trace/describe";
import { BpfMap } from "../../map/map";
import type { MapTypes } from "../../map/types";
import { declaredNames } from "../../program/map-name";
import { programMetadata } from "../../program/metadata";
import { openEach } from "../../sys/handle";
import { BPF_OBJ_NAME_LEN } from "../../uapi/bpf";
import { listBtf, listLinks, listMaps, listPrograms, listStructOps } from "../listings";
import type { Machine } from "../model";
import { networkListing } from "../networks";
import { namespaceReadings } from "../read/namespaces";
import { orUnseen } from "../unseen";
import type { SnapshotListings, TypedBytes } from "./records";

/** The kernel keeps this much of a map's name. */
const KEPT = BPF_OBJ_NAME_LEN - 1;

/** What each listing command would print now. One that fails is noted, and left empty. */
export function readListings(machine: Machine, host: Host, unseen: string[]): SnapshotListings {
  const all = <R>(command: string, list: () => Iterable<R>): R[] =>
    orUnseen(`the records of ${command}`, unseen, () => [...list()]) ?? [];
  const describing = { pins: true, host };
  const programs = [...listPrograms(describing)];
  const maps = [...listMaps(describing)];
  const mapsById = new Map(maps.map((it) => [it.id, it]));
  const networks = networkListing(machine, host);
  const { readings } = host.get(namespaceReadings);
  const cgroupRoot = Cgroup.rootPath();
  const cgroups =
    cgroupRoot === undefined ? [] : all("cgroup tree", () => listCgroupTree(cgroupRoot, { host }));
  const orderIn = ({ cgroup: path }: CgroupDescription) => {
    using cgroup = unlessErrno(CGROUP_GONE, () => Cgroup.open(path));
    return cgroup ? [{ cgroup: path, records: explainCgroup(cgroup) }] : [];
  };
  const decoder =
    ({ value }: MapTypes) =>
    (bytes: Buffer): TypedBytes => ({ type: value, bytes: bytes.toString("hex") });
  return {
    programs: programs.map((it) => ({ ...it, metadata: undefined })),
    metadata: programs.flatMap(({ id: programId, metadata, map_ids = [] }) => {
      const variables = (metadata && programMetadata(map_ids, host)) ?? [];
      return variables.map(({ name, mapId, btf, type, bytes }) => ({
        ...{ programId, btfId: mapsById.get(mapId)?.btf_id ?? 0, name, type },
        bytes: bytes.subarray(0, btf.sizeOf(type)).toString("hex"),
      }));
    }),
    maps,
    mapNames: Array.from(
      openEach(
        maps.flatMap(({ id, name }) => (name?.length === KEPT ? id : [])),
        BpfMap.byId,
      ),
      (map) => ({ id: map.info().id, names: ifPossible(() => declaredNames(map, host)) ?? [] }),
    ),
    links: all("link show", () => listLinks(describing)),
    btf: all("btf show", listBtf),
    networks: networks.namespaces.map((it, index) => ({
      ...it,
      devices: readings[index]?.devices.map(({ name }) => name) ?? [],
    })),
    networksUnseen: networks.unseen,
    cgroupRoot,
    cgroups,
    cgroupOrders: all("cgroup explain", () => cgroups.flatMap(orderIn)),
    perf: all("perf show", listPerfAttachments),
    structOps: all("struct_ops show", listStructOps),
    sockets: all("sock show", () => listSockets({ decoder })),
    tokens: listTokens(),
  };
}
