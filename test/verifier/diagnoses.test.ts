// kernels: 5.10 6.1 newest

import { verifierTests } from "./every-kernel";

verifierTests();
