import { classesProject } from "./project.ts";

export default classesProject(false);
