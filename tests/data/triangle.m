function mpc = triangle
% Three equal lossless lines. Bus 1 sells at 10 $/MWh, bus 2 at 50 $/MWh, bus 3 takes 150 MW.
% Row 1 carries a third of (p1 - p2) and is rated 20 MW, so DC OPF has p1 = 105 and p2 = 45,
% at 3300 $/h. With row 1 open, bus 1 serves everything, at 1500 $/h.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	150	20	0	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	100	-100	1	100	1	200	0;
	2	0	0	100	-100	1	100	1	200	0;
];
mpc.branch = [
	1	2	0	0.1	0	20	0	0	0	0	1	-30	30;
	1	3	0	0.1	0	200	0	0	0	0	1	-30	30;
	2	3	0	0.1	0	200	0	0	0	0	1	-30	30;
];
mpc.gencost = [
	2	0	0	3	0	10	0;
	2	0	0	3	0	50	0;
];
