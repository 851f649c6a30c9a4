% Reads the files of a run and of a sweep, in MATLAB or Octave.

% A run: the structs rounds, links, ues, aps and fronthaul_links. Each field is a column.
result = load('out/lossy/result.mat');
links = result.links;
silent = strcmp(links.state, 'silent');
fprintf('MSE %.4f, with %d of %d links silent\n', mean(result.rounds.mse), sum(silent), numel(silent));

% Who serves whom in round 0, as a K-by-L matrix. Indices in the files start at 0.
first = links.round == 0;
served = sparse(links.ue(first) + 1, links.ap(first) + 1, 1);
fprintf('UE 0 has %d APs\n', nnz(served(1, :)));

% The fronthaul link that is offered the most on the way to the CPU.
fronthaul = result.fronthaul_links;
[~, row] = max(fronthaul.offered_mbps .* strcmp(fronthaul.direction, 'up'));
busiest = fronthaul.node{row};

% A sweep: a variable for each column. The dots in keys have become underscores.
sweep = load('out/first/sweep.mat');
for row = find(sweep.control_retries == 0)'
    fprintf('loss %.3f: MSE %.4f +/- %.4f\n', sweep.control_loss(row), sweep.mse(row), sweep.mse_ci95(row));
end
