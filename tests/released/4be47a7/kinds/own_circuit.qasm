// How many of seven sites a storm floods, as the integer in `sites` (bit 0 lowest).
OPENQASM 3.0;
include "stdgates.inc";

qubit[3] sites;
qubit severe;

// One storm in five is severe: sin^2(0.9273 / 2) = 0.2.
ry(0.9273) severe;

// Any storm may flood a few sites, and a severe one makes every bit likelier.
ry(1.2) sites[0];
ry(0.7) sites[1];
ry(0.2) sites[2];
ctrl @ ry(0.4) severe, sites[0];
ctrl @ ry(0.8) severe, sites[1];
ctrl @ ry(1.1) severe, sites[2];
