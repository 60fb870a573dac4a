% Writes octave_workspace_*.mat, octave_v4.mat and octave_hdf5.mat.
A = [1 2 0; 0 3.5 -4; 5 0 6; 0 0 7]; b = [1; 2; 3; 4.5];
old.b = 2*b; old.inner.K = 3*A; old.list = {1, {b, "x"}, struct("b", 5)}; old.after = b + 1;
g = @(v) v + b; b = 9*b; f = @(v) A*g(v) - b; b = [1; 2; 3; 4.5];  % f captures another b
h = @sin; old.h = @cos; old.last = 7*b; many(1).b = b; many(2).b = A;
L = sparse(A != 0); T = A != 0; S = sparse(A); E = []; Z = A*i; R = 0:0.1:0.3; N = sparse(4, 3);
found = find([1 0 1 1 1]); single_A = single(A); I8 = int8([1 2; 3 4]); cube = reshape(1:8, 2, 2, 2);
trap = "é\n# name: b\n# type: scalar\n5\n"; rows = ["ab"; "cd"]; global G; G = A; yes = true; n = 3;

names = strsplit("A b old f h many L T S E Z R found single_A I8 trap rows cube G yes n N");
save("-text", "octave_workspace_text.mat", names{:});
names = setdiff(names, {"f", "h"}); old = rmfield(old, "h");
save("-v7", "octave_workspace_v7.mat", names{:});
save("-v4", "octave_v4.mat", "A", "b", "S", "Z", "rows", "E", "R");
old = rmfield(old, {"list", "after", "last"});
save("-hdf5", "octave_hdf5.mat", "A", "b", "L", "R", "old", "E");
