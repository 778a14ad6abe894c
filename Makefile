PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TOWNMET := $(BIN)/townmet
# Targets that download use the Alberta config by default, and the others the synthetic sample.
LIVE := --config "$(or $(CONFIG),configs/alberta.toml)"
LOCAL := --config "$(or $(CONFIG),configs/sample.toml)"
SPAN := $(if $(START),--start $(START)) $(if $(END),--end $(END))
DAYS := $(if $(DATE),--start $(DATE) --end $(DATE),$(or $(strip $(SPAN)),--latest))
SETTINGS := $(addprefix --set ,$(SET))
SEASON ?= 05-01:08-31
VARIABLES ?= gdd chu
SEASON_TO := $(or $(TO),out/season)
GIS_TO := $(or $(TO),out/gis)
ON_THE_SAMPLE := $(if $(CONFIG),true,echo "No CONFIG= is given, so this uses the SYNTHETIC sample, not real weather.")
# The sample holds one year, and so has no normal.
NORMAL ?= $(if $(CONFIG),1991-2020)
SO_FAR := --period season --season $(SEASON) $(if $(NORMAL),--normal $(NORMAL))
MOISTURE := --config "$(or $(CONFIG),configs/sample-history.toml)" --normal $(or $(NORMAL),2011-2022)
MOISTURE_MAP := map $(MOISTURE) $(addprefix --date ,$(DATE)) $(if $(STATIONS),--stations)
MOISTURE_TO := $(or $(TO),out/moisture)
ZONES ?= $(if $(CONFIG),,out/synthetic_history/synthetic_counties.geojson)
ZONE_FIELD ?= name
FEED ?= downloads/feed
SUBSCRIPTION := $(FEED)/sr3/subscribe/townmet.conf
export DATABASE_URL
NEWEST := .newest
# The core's dependencies by their names on conda-forge, then what installs and tests townmet.
# Without the two bounds, the solver settles for an older Python, and for an SQLite that Python cannot load.
NEWEST_PACKAGES := "python>=3.14" "sqlite>=3.45" dask-core filelock h5py python-isal netcdf4 numpy openpyxl pandas \
	pydantic pyproj requests rich scipy tomli-w typer python-tzdata urllib3 xarray pip hypothesis pytest pytest-xdist
NEWEST_TESTS := tests/common tests/interpolation tests/subdaily \
	$(addprefix tests/formulas/test_,diurnal.py worked_by_hand.py) \
	$(addprefix tests/readers/test_,evidence.py formats.py loggers.py) \
	tests/archive/test_damage.py $(addprefix tests/update/test_,known_values.py stored_observations.py)
# The first needs the extra `plots`, and the second is slow.
LEFT_OUT := tests/interpolation/test_kriging.py::test_on_alberta_farmland_it_beats_the_published_method_and_knows_its_error \
	tests/archive/test_damage.py::test_a_run_names_the_file_or_the_values_are_right

.PHONY: help install run fetch feed daily publish status backfill history season moisture serve gis load validate verify test test-systems test-newest lint docs bench accuracy archive ready

help: ## List these targets
	@grep -E '^[a-z-]+:.*## ' $(MAKEFILE_LIST) | sed -E 's/:.*## /|/' | awk -F'|' '{printf "make %-13s %s\n", $$1, $$2}'
	@echo 'Those that use an archive take CONFIG=FILE, and those that read stations SET="KEY=VALUE ...".'

install: $(VENV)/installed ## Install into .venv, or update that after a git pull

run: $(VENV)/installed ## Set up, grid the synthetic sample, and draw a map
	@$(ON_THE_SAMPLE)
	$(TOWNMET) run $(LOCAL) $(SPAN) $(SETTINGS)
	$(TOWNMET) map $(LOCAL) --variable rs --out out/map.png $(if $(CONFIG),,--title "Synthetic sample")
	@echo "Open out/map.png. Then try: make validate, make gis, or $(TOWNMET) --help"

fetch: $(VENV)/installed ## Download ECCC observations: START= END=
	$(TOWNMET) fetch $(LIVE) $(SPAN) $(SETTINGS)

feed: $(VENV)/installed $(SUBSCRIPTION) ## Receive the farm stations' hourly reports, until it is stopped
	feed="$$(cd $(FEED) && pwd)" && XDG_CONFIG_HOME="$$feed" XDG_CACHE_HOME="$$feed/state" $(BIN)/sr3 foreground subscribe/townmet

daily: ready ## Fetch, run and publish the days up to yesterday, or DATE=, or START= END=
	$(TOWNMET) daily $(LIVE) $(if $(START),--start $(START)) $(addprefix --date ,$(or $(DATE),$(END))) $(SETTINGS)

publish: ready ## Bring the [[publish]] destinations into line with the archive
	$(TOWNMET) publish $(LIVE) $(SETTINGS)

status: ready ## List what needs the operator
	$(TOWNMET) status $(LIVE) $(SETTINGS)

backfill: $(VENV)/installed ## Fetch and run a span: START= END=
	$(if $(and $(START),$(END)),,$(error Give both START=YYYY-MM-DD and END=YYYY-MM-DD))
	$(TOWNMET) daily $(LIVE) --start $(START) --date $(END) $(SETTINGS)

season: archive ## The season so far as maps and a table, into out/season or TO=: SEASON= NORMAL= VARIABLES=
	$(TOWNMET) export $(LOCAL) $(SO_FAR) $(addprefix --variable ,$(VARIABLES)) --with-place --format csv \
		--out $(SEASON_TO)/season.csv --latest
	$(foreach name,$(VARIABLES),$(TOWNMET) map $(LOCAL) $(SO_FAR) --variable $(name) --out $(SEASON_TO)/$(name).png &&) true

history: $(VENV)/installed ## Generate and grid sixteen synthetic years, for normals, snow and soil water
	test -f out/synthetic_history/synthetic_daily.csv || $(BIN)/python data_samples/make_sample.py out/synthetic_history --history
	$(TOWNMET) run --config configs/sample-history.toml

moisture: $(if $(CONFIG),ready,history) ## The moisture update's maps, into out/moisture or TO=: DATE= NORMAL= ZONES= STATIONS=1
	@$(ON_THE_SAMPLE)
	$(foreach days,7 30 90 180 365,$(TOWNMET) $(MOISTURE_MAP) --variable precip_once_in \
		--last $(days) --out "$(MOISTURE_TO)/precip_$(days)_days.png" &&) true
	$(TOWNMET) $(MOISTURE_MAP) --variable swe_once_in --out "$(MOISTURE_TO)/snowpack.png"
	$(TOWNMET) $(MOISTURE_MAP) --variable soil_water_once_in --out "$(MOISTURE_TO)/soil_water.png"
	$(if $(ZONES),$(TOWNMET) export $(MOISTURE) $(addprefix --end ,$(DATE)) --last 30 --zones "$(ZONES)" --zone-field $(ZONE_FIELD) \
		$(addprefix --variable ,precip_percent precip_once_in swe_once_in soil_water_once_in) --format csv --out "$(MOISTURE_TO)/counties.csv")

serve: archive ## Show the archive in the browser: PORT=
	$(TOWNMET) serve $(LOCAL) $(if $(PORT),--port $(PORT))

# townmet's own rasters from before, which have its mark in their style, do not stay beside the new.
gis: archive ## Export the latest day, or DATE=, as GeoPackage and GeoTIFF into out/gis or TO=
	$(TOWNMET) export $(LOCAL) $(DAYS) --format gpkg --out "$(GIS_TO)/townships.gpkg"
	@for style in "$(GIS_TO)"/*.qml; do \
		if grep -qs "Written by townmet" "$$style" && test -f "$${style%.qml}.tif"; then rm "$$style" "$${style%.qml}.tif"; fi; done
	$(TOWNMET) export $(LOCAL) $(DAYS) --format geotiff --out "$(GIS_TO)"

load: archive ## Load the latest day, or START= END=, into PostGIS: DATABASE_URL=
	@test -n "$$DATABASE_URL" || { echo "Give DATABASE_URL=postgresql://USER@HOST/DATABASE" >&2; exit 2; }
	$(TOWNMET) export $(LOCAL) $(DAYS) --format postgis --out "$$DATABASE_URL"

validate: $(VENV)/installed ## Measure the errors, into report.html
	@$(ON_THE_SAMPLE)
	$(TOWNMET) validate $(LOCAL) $(SPAN) $(SETTINGS)

verify: archive ## Check every file of the archive for damage
	$(TOWNMET) verify $(LOCAL)

test: $(VENV)/developing ## Run the tests
	$(BIN)/pytest -n auto --dist worksteal

test-systems: $(VENV)/developing ## Run the tests that need system programs, crop models or a package index
	$(BIN)/pytest -n auto --dist worksteal -m systems

test-newest: $(NEWEST)/installed ## Run the core's quick tests on the newest Python and libraries; needs micromamba
	@$(NEWEST)/bin/python -V
	@$(NEWEST)/bin/python -m pip list --disable-pip-version-check | grep -E '^(numpy|pandas|xarray|dask) '
	$(NEWEST)/bin/python -m pytest -n auto --dist worksteal $(NEWEST_TESTS) $(addprefix --deselect ,$(LEFT_OUT))

lint: $(VENV)/developing ## Check style and types
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/developing ## Build the manual into site/; `.venv/bin/mkdocs serve` shows it
	$(BIN)/mkdocs build

bench: $(VENV)/developing ## Time townmet beside a plain script; ONLY= picks cases
	$(BIN)/python benchmarks/speed.py $(ONLY)
	$(if $(ONLY),,$(BIN)/python benchmarks/library.py)

accuracy: $(VENV)/developing ## Measure every method's error on the real data in DATA=
	$(BIN)/python benchmarks/accuracy.py $(or $(DATA),../shared/data)
	$(BIN)/python benchmarks/steadiness.py $(or $(DATA),../shared/data)
	$(BIN)/python benchmarks/network_changes.py $(or $(DATA),../shared/data)
	$(BIN)/python benchmarks/moisture.py $(or $(DATA),../shared/data)

# With no CONFIG, exports are of the sample, which is gridded first if need be.
archive: $(if $(CONFIG),ready,$(VENV)/installed)
	@$(ON_THE_SAMPLE)
	@$(if $(CONFIG),true,test -f out/sample/runs/.journal || $(TOWNMET) run $(LOCAL))

# What cron may call installs nothing, unless someone is at the terminal.
ready:
	@test -x $(TOWNMET) || { test -t 0 && $(MAKE) install; } || { echo "townmet is not in $(VENV). Run: make install" >&2; exit 2; }

# It is copied only once, so that your changes to it stay.
$(SUBSCRIPTION):
	mkdir -p $(@D)
	cp pipeline/townmet/service/site_files/subscription.conf $@

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("townmet needs Python 3.11 or later: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[all]"
	@touch $@

$(VENV)/developing: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@

# pip gives python-calamine, whose builds on conda-forge can lag and would hold Python back.
$(NEWEST)/installed: pyproject.toml Makefile
	@command -v micromamba >/dev/null || { echo "make test-newest needs micromamba, which is not on the PATH." >&2; exit 2; }
	rm -rf $(NEWEST)
	micromamba create --yes --quiet --prefix "$(CURDIR)/$(NEWEST)" --override-channels --channel conda-forge $(NEWEST_PACKAGES)
	$(NEWEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-deps python-calamine --editable .
	@touch $@
