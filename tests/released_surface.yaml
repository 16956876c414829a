# What the release offers. test_released_surface.py records it, and holds it in place.
streamnet:
  --version: {}
  --help: {}
  run:
    --config: {}
    --help: {}
    --time: {}
    --node: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --dedupe: {}
    --id: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --counts: {}
    --value: {}
    --sheet: {}
    --encoding: {}
    --skip-bad-rows: {}
    --bin: {}
    --half-life: {}
    --decay: {}
    --tune: {default: edges}
    --season: {default: auto}
    --candidates: {}
    --within: {}
    --places: {}
    --memory: {default: never}
    --filter: {default: auto}
    --shards: {}
    --initial-weight: {}
    --initial-variance: {}
    --drift: {}
    --refit: {default: mm}
    --refit-every: {}
    --refit-window: {default: 90d}
    --state: {}
    --tls-ca: {}
    --tls-cert: {}
    --imap-password: {}
    --app-token: {}
    --out: {default: out}
    --fdr: {default: '0.05'}
    --horizon: {}
    --all-edges: {}
    --pseudonymise: {}
  fit:
    --config: {}
    --help: {}
    --time: {}
    --node: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --dedupe: {}
    --id: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --counts: {}
    --value: {}
    --sheet: {}
    --encoding: {}
    --skip-bad-rows: {}
    --bin: {}
    --half-life: {}
    --decay: {}
    --tune: {default: edges}
    --season: {default: auto}
    --candidates: {}
    --within: {}
    --places: {}
    --shards: {}
    --tls-ca: {}
    --tls-cert: {}
    --imap-password: {}
    --app-token: {}
    --method: {default: mm}
    --fit-decay: {}
    --prior: {default: none}
    --baseline-prior: {}
    --decay-prior: {}
    --max-iterations: {}
    --warm-start: {}
    --link: {default: lgcp}
    --diffuse: {}
    --particles: {}
    --seed: {}
    --out: {default: out}
    --fdr: {default: '0.05'}
    --horizon: {}
    --all-edges: {}
    --pseudonymise: {}
  serve:
    --config: {}
    --help: {}
    --time: {}
    --node: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --dedupe: {}
    --id: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --bin: {}
    --half-life: {}
    --decay: {}
    --tune: {default: edges}
    --season: {default: auto}
    --candidates: {}
    --within: {}
    --places: {}
    --memory: {default: never}
    --filter: {default: auto}
    --shards: {}
    --initial-weight: {}
    --initial-variance: {}
    --drift: {}
    --refit: {default: mm}
    --refit-every: {}
    --refit-window: {default: 90d}
    --state: {}
    --checkpoint-every: {}
    --start-at: {default: earliest}
    --reset-position: {}
    --lateness: {default: 5m}
    --idle: {default: 10s}
    --max-nodes: {}
    --host: {default: 127.0.0.1}
    --port: {default: '9464'}
    --token: {}
    --allow-anonymous: {}
    --top: {default: '20'}
    --group: {default: streamnet}
    --sasl-mechanism: {default: PLAIN}
    --sasl-user: {}
    --sasl-password: {}
    --tls: {}
    --tls-ca: {}
    --tls-cert: {}
    --imap-password: {}
    --app-token: {}
    --poll-every: {}
    --fdr: {default: '0.05'}
    --horizon: {}
    --all-edges: {}
    --pseudonymise: {}
    --log-format: {default: plain}
  intake:
    --config: {}
    --help: {}
    --time: {}
    --node: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --dedupe: {}
    --id: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --bin: {}
    --half-life: {}
    --decay: {}
    --tune: {default: edges}
    --season: {default: auto}
    --candidates: {}
    --within: {}
    --places: {}
    --memory: {default: never}
    --filter: {default: auto}
    --shards: {}
    --initial-weight: {}
    --initial-variance: {}
    --drift: {}
    --refit: {default: mm}
    --refit-every: {}
    --refit-window: {default: 90d}
    --state: {}
    --checkpoint-every: {}
    --start-at: {default: earliest}
    --reset-position: {}
    --lateness: {default: 5m}
    --idle: {default: 10s}
    --max-nodes: {}
    --bins-topic: {}
    --host: {default: 127.0.0.1}
    --port: {default: '9464'}
    --token: {}
    --allow-anonymous: {}
    --top: {default: '20'}
    --group: {default: streamnet}
    --sasl-mechanism: {default: PLAIN}
    --sasl-user: {}
    --sasl-password: {}
    --tls: {}
    --tls-ca: {}
    --tls-cert: {}
    --imap-password: {}
    --app-token: {}
    --poll-every: {}
    --fdr: {default: '0.05'}
    --horizon: {}
    --all-edges: {}
    --pseudonymise: {}
    --log-format: {default: plain}
  worker:
    --config: {}
    --help: {}
    --state: {}
    --checkpoint-every: {}
    --session-timeout: {default: 30s}
    --host: {default: 127.0.0.1}
    --port: {default: '9464'}
    --token: {}
    --allow-anonymous: {}
    --group: {default: streamnet}
    --sasl-mechanism: {default: PLAIN}
    --sasl-user: {}
    --sasl-password: {}
    --tls: {}
    --tls-ca: {}
    --tls-cert: {}
    --log-format: {default: plain}
  split:
    --shards: {}
    --help: {}
streamnet-replay:
  --help: {}
  demo:
    --seed: {default: '1'}
    --live: {}
    --port: {default: '9464'}
    --topic: {}
    --help: {}
  simulate:
    --out: {default: out}
    --nodes: {}
    --days: {}
    --seed: {default: '1'}
    --help: {}
  publish:
    --speed: {}
    --partitions: {default: '1'}
    --start-now: {}
    --help: {}
    --follow: {}
    --position: {}
    --poll-every: {}
    --time: {}
    --node: {}
    --id: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --sheet: {}
    --encoding: {}
    --skip-bad-rows: {}
    --tls: {}
    --tls-ca: {}
    --tls-cert: {}
    --sasl-mechanism: {default: PLAIN}
    --sasl-user: {}
    --sasl-password: {}
    --source-ca: {}
    --imap-password: {}
    --app-token: {}
  record:
    --help: {}
    --time: {}
    --node: {}
    --id: {}
    --time-unit: {}
    --timezone: {default: UTC}
    --date-order: {}
    --where: {}
    --grid: {}
    --lat: {}
    --lon: {}
    --tls: {}
    --tls-ca: {}
    --tls-cert: {}
    --sasl-mechanism: {default: PLAIN}
    --sasl-user: {}
    --sasl-password: {}
  bench:
    --data: {}
    --download: {}
    --out: {default: out}
    --quick: {}
    --help: {}
values:
  choices:
    --date-order: [dmy, mdy]
    --filter: [auto, full, diagonal]
    --fit-decay: ['no', network, node, pair]
    --link: [lgcp, logistic]
    --log-format: [plain, json]
    --method: [mm, em]
    --prior: [none, sparse, paper]
    --refit: [mm, em]
    --sasl-mechanism: [PLAIN, SCRAM-SHA-256, SCRAM-SHA-512]
    --season: [auto, none, day, week, year]
    --start-at: [earliest, latest]
    --time-unit: [s, ms, us, ns, m, h, d]
    --tune: [edges, likelihood]
  switches: [--all-edges, --allow-anonymous, --counts, --dedupe, --reset-position, --skip-bad-rows, --tls,
    --warm-start]
variables:
  known: [STREAMNET_ALL_EDGES, STREAMNET_ALLOW_ANONYMOUS, STREAMNET_APP_TOKEN, STREAMNET_BASELINE_PRIOR,
    STREAMNET_BIN, STREAMNET_BINS_TOPIC, STREAMNET_CANDIDATES, STREAMNET_CHECKPOINT_EVERY, STREAMNET_CONFIG,
    STREAMNET_COUNTS, STREAMNET_DATE_ORDER, STREAMNET_DECAY, STREAMNET_DECAY_PRIOR, STREAMNET_DEDUPE,
    STREAMNET_DIFFUSE, STREAMNET_DRIFT, STREAMNET_ENCODING, STREAMNET_FDR, STREAMNET_FILTER, STREAMNET_FIT_DECAY,
    STREAMNET_GRID, STREAMNET_GROUP, STREAMNET_HALF_LIFE, STREAMNET_HORIZON, STREAMNET_HOST, STREAMNET_ID,
    STREAMNET_IDLE, STREAMNET_IMAP_PASSWORD, STREAMNET_INITIAL_VARIANCE, STREAMNET_INITIAL_WEIGHT, STREAMNET_LAT,
    STREAMNET_LATENESS, STREAMNET_LINK, STREAMNET_LOG_FORMAT, STREAMNET_LON, STREAMNET_MAX_ITERATIONS,
    STREAMNET_MAX_NODES, STREAMNET_MEMORY, STREAMNET_METHOD, STREAMNET_NODE, STREAMNET_OUT, STREAMNET_PARTICLES,
    STREAMNET_PLACES, STREAMNET_POLL_EVERY, STREAMNET_PORT, STREAMNET_PRIOR, STREAMNET_PSEUDONYMISE, STREAMNET_REFIT,
    STREAMNET_REFIT_EVERY, STREAMNET_REFIT_WINDOW, STREAMNET_RESET_POSITION, STREAMNET_SASL_MECHANISM,
    STREAMNET_SASL_PASSWORD, STREAMNET_SASL_USER, STREAMNET_SEASON, STREAMNET_SEED, STREAMNET_SESSION_TIMEOUT,
    STREAMNET_SHARDS, STREAMNET_SHEET, STREAMNET_SKIP_BAD_ROWS, STREAMNET_START_AT, STREAMNET_STATE, STREAMNET_TIME,
    STREAMNET_TIME_UNIT, STREAMNET_TIMEZONE, STREAMNET_TLS, STREAMNET_TLS_CA, STREAMNET_TLS_CERT, STREAMNET_TOKEN,
    STREAMNET_TOP, STREAMNET_TUNE, STREAMNET_VALUE, STREAMNET_WARM_START, STREAMNET_WHERE, STREAMNET_WITHIN]
  checked: [STREAMNET_ALL_EDGES, STREAMNET_ALLOW_ANONYMOUS, STREAMNET_BASELINE_PRIOR, STREAMNET_BIN, STREAMNET_CHECKPOINT_EVERY,
    STREAMNET_COUNTS, STREAMNET_DATE_ORDER, STREAMNET_DECAY, STREAMNET_DECAY_PRIOR, STREAMNET_DEDUPE,
    STREAMNET_DRIFT, STREAMNET_FDR, STREAMNET_FILTER, STREAMNET_FIT_DECAY, STREAMNET_HALF_LIFE, STREAMNET_HORIZON,
    STREAMNET_IDLE, STREAMNET_INITIAL_VARIANCE, STREAMNET_INITIAL_WEIGHT, STREAMNET_LATENESS, STREAMNET_LINK,
    STREAMNET_LOG_FORMAT, STREAMNET_MAX_ITERATIONS, STREAMNET_MAX_NODES, STREAMNET_MEMORY, STREAMNET_METHOD,
    STREAMNET_PARTICLES, STREAMNET_POLL_EVERY, STREAMNET_PORT, STREAMNET_PRIOR, STREAMNET_REFIT, STREAMNET_REFIT_EVERY,
    STREAMNET_REFIT_WINDOW, STREAMNET_RESET_POSITION, STREAMNET_SASL_MECHANISM, STREAMNET_SEASON, STREAMNET_SEED,
    STREAMNET_SESSION_TIMEOUT, STREAMNET_SHARDS, STREAMNET_SKIP_BAD_ROWS, STREAMNET_START_AT, STREAMNET_TIME_UNIT,
    STREAMNET_TLS, STREAMNET_TOP, STREAMNET_TUNE, STREAMNET_WARM_START]
outputs of run:
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.label,
      edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  report.html: {}
  summary.json:
    keys: [bin_seconds, bins, decay, end, events, finding, fit_check, 'fit_check[].check', 'fit_check[].ok',
      'fit_check[].text', 'fit_check[].value', forecast, forecast.bins, forecast.end, forecast.start,
      half_life_seconds, log_likelihood, method, nodes, notes, outages, 'outages[].bins', 'outages[].end',
      'outages[].end_day', 'outages[].start', 'outages[].start_day', season, settings, settings.all_edges,
      settings.app_token, settings.bin, settings.candidates, settings.counts, settings.date_order, settings.decay,
      settings.dedupe, settings.drift, settings.encoding, settings.fdr, settings.filter, settings.grid,
      settings.half_life, settings.horizon, settings.id, settings.imap_password, settings.initial_variance,
      settings.initial_weight, settings.lat, settings.lon, settings.memory, settings.node, settings.places,
      settings.pseudonymise, settings.refit, settings.refit_every, settings.refit_window, settings.season,
      settings.shards, settings.sheet, settings.skip_bad_rows, settings.time, settings.time_unit, settings.timezone,
      settings.tls_ca, settings.tls_cert, settings.tune, settings.value, settings.where, settings.within,
      significant_edges, skipped, spectral_radius, start, triggered_share, warnings]
  settings:
    time: []
    node: null
    time_unit: null
    timezone: UTC
    date_order: null
    dedupe: false
    id: null
    where: []
    grid: null
    lat: null
    lon: null
    counts: false
    value: null
    sheet: null
    encoding: null
    skip_bad_rows: false
    bin: 1m
    half_life: 5m
    decay: null
    tune: edges
    season: auto
    candidates: null
    within: null
    places: null
    memory: never
    filter: auto
    shards: null
    initial_weight: null
    initial_variance: null
    drift: null
    refit: mm
    refit_every: null
    refit_window: null
    tls_ca: null
    tls_cert: null
    imap_password: null
    app_token: null
    fdr: 0.05
    horizon: null
    all_edges: false
    pseudonymise: null
outputs of run with EM refits:
  drift.csv:
    columns: [node, background, drift_half_life, drift_spread, triggered_share, self_weight]
  drift_edges.csv:
    columns: [source, target, weight, low, high, events]
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.label,
      edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  report.html: {}
outputs of fit:
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.label,
      edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  report.html: {}
  summary.json:
    keys: [bin_seconds, bins, converged, decay, end, events, finding, fit_check, 'fit_check[].check',
      'fit_check[].ok', 'fit_check[].text', 'fit_check[].value', forecast, forecast.bins, forecast.end,
      forecast.start, half_life_seconds, log_likelihood, method, nodes, notes, outages, 'outages[].bins',
      'outages[].end', 'outages[].end_day', 'outages[].start', 'outages[].start_day', season, settings,
      settings.all_edges, settings.app_token, settings.baseline_prior, settings.bin, settings.candidates,
      settings.counts, settings.date_order, settings.decay, settings.decay_prior, settings.dedupe, settings.diffuse,
      settings.encoding, settings.fdr, settings.fit_decay, settings.grid, settings.half_life, settings.horizon,
      settings.id, settings.imap_password, settings.lat, settings.link, settings.lon, settings.max_iterations,
      settings.method, settings.node, settings.particles, settings.places, settings.prior, settings.pseudonymise,
      settings.season, settings.seed, settings.shards, settings.sheet, settings.skip_bad_rows, settings.time,
      settings.time_unit, settings.timezone, settings.tls_ca, settings.tls_cert, settings.tune, settings.value,
      settings.warm_start, settings.where, settings.within, significant_edges, skipped, spectral_radius,
      start, triggered_share, warnings]
  settings:
    time: []
    node: null
    time_unit: null
    timezone: UTC
    date_order: null
    dedupe: false
    id: null
    where: []
    grid: null
    lat: null
    lon: null
    counts: false
    value: null
    sheet: null
    encoding: null
    skip_bad_rows: false
    bin: 1m
    half_life: 5m
    decay: null
    tune: edges
    season: auto
    candidates: null
    within: null
    places: null
    shards: null
    tls_ca: null
    tls_cert: null
    imap_password: null
    app_token: null
    method: mm
    fit_decay: null
    prior: none
    baseline_prior: null
    decay_prior: null
    max_iterations: null
    warm_start: false
    link: lgcp
    diffuse: []
    particles: null
    seed: 0
    fdr: 0.05
    horizon: null
    all_edges: false
    pseudonymise: null
outputs of fit with a decay per pair:
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value, decay]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.decay,
      node.label, edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value, edge.decay]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges, decay]
  report.html: {}
outputs of fit by EM in a group:
  bands.csv:
    columns: [node, bin, start, bins, events, intensity, intensity_low, intensity_high, background, background_low,
      background_high, triggered, triggered_low, triggered_high]
  drift.csv:
    columns: [node, background, drift_half_life, drift_spread, triggered_share, diffusion]
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.label,
      edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  report.html: {}
outputs of fit by logistic EM:
  bands.csv:
    columns: [node, bin, start, bins, events, intensity, intensity_low, intensity_high, background, background_low,
      background_high, triggered, triggered_low, triggered_high]
  drift.csv:
    columns: [node, background, drift_half_life, drift_spread, triggered_share, ceiling, floor]
  edges.csv:
    columns: [source, target, weight, low, high, events, significant, p_value]
  forecast.csv:
    columns: [node, expected, low, high, last_observed, last_expected, surprise]
  network.graphml:
    keys: [node.events, node.baseline, node.self_weight, node.influence, node.significant_edges, node.label,
      edge.weight, edge.low, edge.high, edge.events, edge.significant, edge.p_value]
  nodes.csv:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  report.html: {}
serve:
  routes:
    /: {status: 200}
    /api: {status: 200}
    /metrics: {status: 200}
    /healthz: {status: 200}
    /readyz: {status: 200}
    /api/edges:
      status: 200
      keys: ['[].events', '[].high', '[].low', '[].p_value', '[].significant', '[].source', '[].target',
        '[].weight']
    /api/nodes:
      status: 200
      keys: ['[].baseline', '[].events', '[].influence', '[].node', '[].self_weight', '[].significant_edges']
    /api/forecast:
      status: 200
      keys: ['[].expected', '[].high', '[].last_expected', '[].last_observed', '[].low', '[].node', '[].surprise']
    /api/drift:
      status: 200
      keys: [edges, 'edges[].events', 'edges[].high', 'edges[].low', 'edges[].source', 'edges[].target',
        'edges[].weight', nodes, 'nodes[].background', 'nodes[].drift_half_life', 'nodes[].drift_spread',
        'nodes[].node', 'nodes[].self_weight', 'nodes[].triggered_share']
    /api/summary:
      status: 200
      keys: [bin_seconds, bins, decay, end, events, finding, fit_check, 'fit_check[].check', 'fit_check[].ok',
        'fit_check[].text', 'fit_check[].value', forecast, forecast.bins, forecast.end, forecast.start,
        half_life_seconds, log_likelihood, method, nodes, notes, outages, season, settings, settings.all_edges,
        settings.allow_anonymous, settings.app_token, settings.bin, settings.candidates, settings.checkpoint_every,
        settings.date_order, settings.decay, settings.dedupe, settings.drift, settings.fdr, settings.filter,
        settings.grid, settings.group, settings.half_life, settings.horizon, settings.host, settings.id,
        settings.idle, settings.imap_password, settings.initial_variance, settings.initial_weight, settings.lat,
        settings.lateness, settings.log_format, settings.lon, settings.max_nodes, settings.memory, settings.node,
        settings.places, settings.poll_every, settings.port, settings.pseudonymise, settings.refit, settings.refit_every,
        settings.refit_window, settings.reset_position, settings.sasl_mechanism, settings.sasl_password,
        settings.season, settings.shards, settings.start_at, settings.time, settings.time_unit, settings.timezone,
        settings.tls, settings.tls_ca, settings.tls_cert, settings.token, settings.top, settings.tune,
        settings.where, settings.within, significant_edges, skipped, skipped.unreadable time, spectral_radius,
        start, triggered_share, warnings]
    /api/edges?limit=1:
      status: 200
      keys: ['[].events', '[].high', '[].low', '[].p_value', '[].significant', '[].source', '[].target',
        '[].weight']
    /api/nodes?limit=1:
      status: 200
      keys: ['[].baseline', '[].events', '[].influence', '[].node', '[].self_weight', '[].significant_edges']
    /api/forecast?limit=1:
      status: 200
      keys: ['[].expected', '[].high', '[].last_expected', '[].last_observed', '[].low', '[].node', '[].surprise']
    /api/drift?limit=1:
      status: 200
      keys: [edges, 'edges[].events', 'edges[].high', 'edges[].low', 'edges[].source', 'edges[].target',
        'edges[].weight', nodes, 'nodes[].background', 'nodes[].drift_half_life', 'nodes[].drift_spread',
        'nodes[].node', 'nodes[].self_weight', 'nodes[].triggered_share']
    /api/edges?unknown=1:
      status: 400
      keys: [error]
    /unknown:
      status: 404
      keys: [error]
  metrics:
    streamnet_events_total:
      type: counter
      labels: []
    streamnet_nodes:
      type: gauge
      labels: []
    streamnet_spectral_radius:
      type: gauge
      labels: []
    streamnet_triggered_ratio:
      type: gauge
      labels: []
    streamnet_log_likelihood:
      type: gauge
      labels: []
    streamnet_outages:
      type: gauge
      labels: []
    streamnet_significant_edges:
      type: gauge
      labels: []
    streamnet_node_influence:
      type: gauge
      labels: [node]
    streamnet_edge_weight:
      type: gauge
      labels: [source, target]
    streamnet_node_influence_low:
      type: gauge
      labels: [node]
    streamnet_edge_weight_low:
      type: gauge
      labels: [source, target]
    streamnet_node_influence_high:
      type: gauge
      labels: [node]
    streamnet_edge_weight_high:
      type: gauge
      labels: [source, target]
    streamnet_node_drift_spread:
      type: gauge
      labels: [node]
    streamnet_node_triggered_ratio:
      type: gauge
      labels: [node]
    streamnet_fit_check_ok:
      type: gauge
      labels: [check]
      check: [prediction, calibration, overdispersion, stability]
    streamnet_node_forecast_events:
      type: gauge
      labels: [node]
    streamnet_node_forecast_events_low:
      type: gauge
      labels: [node]
    streamnet_node_forecast_events_high:
      type: gauge
      labels: [node]
    streamnet_node_surprise:
      type: gauge
      labels: [node]
    streamnet_records_total:
      type: counter
      labels: [outcome]
      outcome: [used, duplicate, filtered, late, rejected]
    streamnet_pending_events:
      type: gauge
      labels: []
    streamnet_lost_records_total:
      type: counter
      labels: []
    streamnet_watermark_lag_seconds:
      type: gauge
      labels: []
    streamnet_source_up:
      type: gauge
      labels: []
    streamnet_consumer_lag_records:
      type: gauge
      labels: [partition]
    streamnet_refit_replaced_nodes_total:
      type: counter
      labels: []
    streamnet_refits_total:
      type: counter
      labels: [outcome]
      outcome: [succeeded, failed]
    streamnet_refit_duration_seconds:
      type: gauge
      labels: []
    streamnet_refit_age_seconds:
      type: gauge
      labels: []
    streamnet_checkpoints_total:
      type: counter
      labels: [outcome]
      outcome: [succeeded, failed]
    streamnet_checkpoint_duration_seconds:
      type: gauge
      labels: []
    streamnet_checkpoint_age_seconds:
      type: gauge
      labels: []
  settings:
    time: []
    node: null
    time_unit: null
    timezone: UTC
    date_order: null
    dedupe: false
    id: null
    where: []
    grid: null
    lat: null
    lon: null
    bin: 1m
    half_life: 5m
    decay: null
    tune: edges
    season: auto
    candidates: null
    within: null
    places: null
    memory: never
    filter: auto
    shards: null
    initial_weight: null
    initial_variance: null
    drift: null
    refit: em
    refit_every: 2d
    refit_window: null
    checkpoint_every: 200ms
    start_at: earliest
    reset_position: false
    lateness: 5m
    idle: 300ms
    max_nodes: null
    host: 127.0.0.1
    token: null
    allow_anonymous: false
    top: 20
    group: streamnet
    tls: false
    tls_ca: null
    tls_cert: null
    sasl_mechanism: PLAIN
    sasl_password: null
    imap_password: null
    app_token: null
    poll_every: null
    fdr: 0.05
    horizon: 1h
    all_edges: false
    pseudonymise: null
    log_format: json
  log: [level, logger, message, time]
  dead letter: [detail, offset, partition, reason, value]
deployment:
  intake:
    routes: [/, /api, /metrics, /healthz, /readyz, /api/edges, /api/nodes, /api/forecast, /api/summary,
      '/api/edges?limit=1', '/api/nodes?limit=1', '/api/forecast?limit=1']
    metrics:
      streamnet_events_total:
        type: counter
        labels: []
      streamnet_nodes:
        type: gauge
        labels: []
      streamnet_spectral_radius:
        type: gauge
        labels: []
      streamnet_triggered_ratio:
        type: gauge
        labels: []
      streamnet_log_likelihood:
        type: gauge
        labels: []
      streamnet_outages:
        type: gauge
        labels: []
      streamnet_significant_edges:
        type: gauge
        labels: []
      streamnet_node_influence:
        type: gauge
        labels: [node]
      streamnet_edge_weight:
        type: gauge
        labels: [source, target]
      streamnet_node_influence_low:
        type: gauge
        labels: [node]
      streamnet_edge_weight_low:
        type: gauge
        labels: [source, target]
      streamnet_node_influence_high:
        type: gauge
        labels: [node]
      streamnet_edge_weight_high:
        type: gauge
        labels: [source, target]
      streamnet_fit_check_ok:
        type: gauge
        labels: [check]
        check: [prediction, calibration, overdispersion, stability]
      streamnet_node_forecast_events:
        type: gauge
        labels: [node]
      streamnet_node_forecast_events_low:
        type: gauge
        labels: [node]
      streamnet_node_forecast_events_high:
        type: gauge
        labels: [node]
      streamnet_node_surprise:
        type: gauge
        labels: [node]
      streamnet_records_total:
        type: counter
        labels: [outcome]
        outcome: [used, duplicate, filtered, late, rejected]
      streamnet_pending_events:
        type: gauge
        labels: []
      streamnet_lost_records_total:
        type: counter
        labels: []
      streamnet_watermark_lag_seconds:
        type: gauge
        labels: []
      streamnet_shard_lag_events:
        type: gauge
        labels: [shard]
      streamnet_source_up:
        type: gauge
        labels: []
      streamnet_consumer_lag_records:
        type: gauge
        labels: [partition]
      streamnet_refit_replaced_nodes_total:
        type: counter
        labels: []
      streamnet_refits_total:
        type: counter
        labels: [outcome]
        outcome: [succeeded, failed]
      streamnet_refit_duration_seconds:
        type: gauge
        labels: []
      streamnet_refit_age_seconds:
        type: gauge
        labels: []
      streamnet_checkpoints_total:
        type: counter
        labels: [outcome]
        outcome: [succeeded, failed]
      streamnet_checkpoint_duration_seconds:
        type: gauge
        labels: []
      streamnet_checkpoint_age_seconds:
        type: gauge
        labels: []
  worker:
    routes: [/metrics, /healthz, /readyz]
    metrics:
      streamnet_source_up:
        type: gauge
        labels: []
      streamnet_consumer_lag_records:
        type: gauge
        labels: [partition]
      streamnet_refit_replaced_nodes_total:
        type: counter
        labels: []
      streamnet_refits_total:
        type: counter
        labels: [outcome]
        outcome: [succeeded, failed]
      streamnet_refit_duration_seconds:
        type: gauge
        labels: []
      streamnet_refit_age_seconds:
        type: gauge
        labels: []
      streamnet_checkpoints_total:
        type: counter
        labels: [outcome]
        outcome: [succeeded, failed]
      streamnet_checkpoint_duration_seconds:
        type: gauge
        labels: []
      streamnet_checkpoint_age_seconds:
        type: gauge
        labels: []
python:
  Filter:
    forecast:
      positional: [n]
      keywords: [n]
      required: []
      defaults: {n: '1'}
    log_likelihood: attribute
    network:
      positional: []
      keywords: [all_edges]
      required: []
      defaults: {all_edges: 'False'}
    update:
      positional: [counts]
      keywords: [counts]
      required: [counts]
      defaults: {}
  Fit: {network: attribute, log_likelihood: attribute, converged: attribute, drift: attribute, bands: attribute}
  Network:
    nodes: attribute
    decay: attribute
    nodes_frame:
      positional: []
      keywords: []
      required: []
      defaults: {}
    spectral_radius: attribute
    to_frame:
      positional: []
      keywords: []
      required: []
      defaults: {}
    to_matrix:
      positional: []
      keywords: []
      required: []
      defaults: {}
    to_networkx:
      positional: []
      keywords: []
      required: []
      defaults: {}
    triggered_share: attribute
  fit:
    positional: [counts, method]
    keywords: [counts, method, half_life, decay, bin, start, season, timezone, shards, fit_decay, prior,
      baseline_prior, decay_prior, max_iterations, warm_start, link, diffuse, particles, seed, all_edges,
      candidates, fdr]
    required: [counts]
    defaults: {method: '''mm''', half_life: None, decay: None, bin: None, start: None, season: '''auto''',
      timezone: '''UTC''', shards: None, fit_decay: None, prior: '''none''', baseline_prior: None, decay_prior: None,
      max_iterations: None, warm_start: 'False', link: '''lgcp''', diffuse: (), particles: None, seed: '0',
      all_edges: 'False', candidates: None, fdr: '0.05'}
  simulate:
    positional: [baseline, weights, bins]
    keywords: [baseline, weights, bins, half_life, decay, seed]
    required: [baseline, weights, bins]
    defaults: {half_life: None, decay: None, seed: None}
  Filter():
    positional: []
    keywords: [half_life, decay, bin, start, season, timezone, memory, form, shards, initial_weight, initial_variance,
      drift, candidates, fdr]
    required: []
    defaults: {half_life: None, decay: None, bin: None, start: None, season: '''auto''', timezone: '''UTC''',
      memory: None, form: '''auto''', shards: None, initial_weight: None, initial_variance: None, drift: None,
      candidates: None, fdr: '0.05'}
frames:
  Network.to_frame:
    columns: [source, target, weight, low, high, events, significant, p_value]
  Network.nodes_frame:
    columns: [node, events, baseline, self_weight, influence, significant_edges]
  Fit.drift:
    columns: [node, background, drift_half_life, drift_spread, triggered_share]
  Fit.bands:
    columns: [node, bin, bins, events, intensity, intensity_low, intensity_high, background, background_low,
      background_high, triggered, triggered_low, triggered_high]
