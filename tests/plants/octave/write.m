% Writes the files beside it, with Octave and its control package: octave write.m
pkg load control
save_header_format_string("# Created by Octave");
A = [0.8 0; 0.5 1]; B = [1; 0.5]; C = [2 1; 0 1]; Ts = 0.1;
title = "two\nlines"; f = @(x) x + Ts; z = 1 + 2i; cube = ones(2, 2, 2);
save -text loose.txt title f z cube A B C Ts

kinds.diagonal = diag([2 3]); kinds.sparse = sparse([0 4; 5 0]); kinds.range = 1:0.5:2;
kinds.permutation = eye(3)(:, [2 3 1]); kinds.integer = int32([1 2; 3 4]);
kinds.logical = [true false; false true]; kinds.single = single([1.5 2; 3 4]);
kinds.cell = {[1 2; 3 4], "text"};
save -text kinds.txt kinds

sys = ss(A, B, C, 0, Ts); G = tf([1 3], [1 3 2]);
save -text objects.txt sys G
save -v7 objects.mat G
