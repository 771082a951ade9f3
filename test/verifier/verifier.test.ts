import { costAndCoverageTests } from "./every-kernel";

// What a verifier refuses depends on its version, so that is tested on the guests' known kernels.
costAndCoverageTests();
