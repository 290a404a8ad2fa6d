//! Reads the stages that make tables.

use oddsmill_base::design::{Design, Sampler};
use oddsmill_base::files::Files;
use oddsmill_base::operator::{StageContext, Table};
use oddsmill_base::seed::{Seeds, Stream};
use oddsmill_base::settings::Settings;
use oddsmill_base::{Expr, Name, Schema};

use super::Stage;
use super::stages::Planner;
use crate::graph::{Recipe, TableId, TableNode, Written};
use crate::key::Key;
use crate::tables;

type Made = Option<(Recipe, Table)>;

impl Planner<'_> {
    pub fn add_table(&mut self, settings: &Settings<'_>, stage: &Stage) {
        let position = self.stages.len();
        let made = match stage.kind {
            "sample" => self.sample(settings),
            "load" => self.load(settings),
            "simulate" => self.simulate(settings),
            "derive" => self.derive(settings),
            "filter" => self.filter(settings),
            _ => self.join(settings),
        };
        let table = made.map(|(recipe, table)| {
            let source = recipe.parents().first().map_or(position, |&from| self.source_of(from));
            let node = TableNode { name: stage.name.clone(), stage: position, source, recipe };
            self.graph.tables.insert(position, node);
            Table { stage: position, name: stage.name.clone(), ..table }
        });
        self.tables.insert(position, table);
    }

    fn source_of(&self, table: TableId) -> TableId {
        self.graph.tables[&table].source
    }

    /// Each source has a stream of its own, which does not depend on what the stages are called.
    fn stream_of(&self, kind: &str, position: usize) -> Stream {
        let earlier = self.stages[..position].iter().filter(|stage| stage.kind == kind);
        self.stream.named(kind).child(earlier.count() as u64)
    }

    fn sample(&self, settings: &Settings<'_>) -> Made {
        let (design, trials) = Design::read(settings, &self.inputs)?;
        let random = self.inputs.iter().filter(|input| input.is_random());
        let computed = self.inputs.iter().filter(|input| !input.is_random());
        let table = Table {
            design: Some(design.clone()),
            inputs: random.map(|input| input.name.clone()).collect(),
            derived: computed.map(|input| (input.name.clone(), input.depends_on.clone())).collect(),
            ..source(self.inputs.schema(), trials)
        };
        let stream = self.stream_of("sample", self.stages.len());
        let sampler = Sampler { inputs: self.inputs.clone(), design, stream };
        Some((Recipe::Sample { sampler, trials }, table))
    }

    fn load(&mut self, settings: &Settings<'_>) -> Made {
        let dialect = oddsmill_tables::Dialect::read(settings);
        let path: String = settings.require("file", "trials.csv")?;
        let bytes = settings.note("file", self.folder.read(&path))?;
        let loaded = settings.note("file", oddsmill_tables::load(&path, bytes, &dialect))?;
        let (block, notes) = (loaded.block, loaded.notes);
        self.notes.extend(notes.iter().map(|note| format!("{path}: {note}")));
        let trials = block.len() as u64;
        let inputs = block.columns().iter().map(|(name, _)| name.clone()).collect();
        let table = Table { inputs, ..source(Schema::of(&block), Some(trials)) };
        let recipe = Recipe::Load { rows: Key::of("load", &block), trials };
        self.loaded.insert(self.stages.len(), block);
        Some((recipe, table))
    }

    fn simulate(&self, settings: &Settings<'_>) -> Made {
        let (prefix, keep) = (settings.get("prefix"), settings.get("keep"));
        let (table, model) = (self.table(settings, "from"), self.model_name(settings));
        let mut table = table?;
        let mut simulation = self.simulation(&model?, &table.schema)?;
        let (from, source) = (table.stage, self.source_of(table.stage));
        simulation.prefix = prefix.unwrap_or_default();
        simulation.keep = keep.unwrap_or(true);
        let given = self.tables[&source].iter().flat_map(|source| &source.schema.columns);
        simulation.inputs = Some(given.map(|(name, _)| name.clone()).collect());

        // Siblings share their seeds. A model that runs on another's outputs must not share its noise.
        let upstream = self.graph.upstream([from]).into_iter();
        let depth =
            upstream.filter(|&other| self.graph.recipe(other).simulation().is_some()).count();
        let stream = self.stream_of(self.stages[source].kind, source);
        let seeds = Seeds::new(stream.named("seeds").child(depth as u64));
        if let Recipe::Sample { sampler, .. } = self.graph.recipe(from) {
            simulation.job.sampler = Some((sampler.clone(), seeds));
        }
        for (output, _) in &simulation.outputs.columns {
            let name = tables::output_name(&simulation, output, |name| table.schema.contains(name));
            table.schema.set_from(settings.note("prefix", name)?.0, &simulation.outputs, output);
        }
        table.schema.open |= simulation.outputs.open;
        Some((Recipe::Simulate { from, seeds, simulation: Box::new(simulation) }, table))
    }

    fn derive(&self, settings: &Settings<'_>) -> Made {
        let table = self.table(settings, "from");
        settings.require::<oddsmill_base::node::Node>("columns", "{escaped: closest > 1}");
        let read =
            |entry: &oddsmill_base::node::Entry| self.problems.note(entry.value.read::<Expr>());
        let formulas: Vec<_> = settings.entries("columns").iter().map(|e| (e, read(e))).collect();
        let (mut table, mut columns) = (table?, Vec::new());
        for (entry, formula) in formulas {
            let kind = formula.as_ref().and_then(|f| f.check(&table.schema, self.problems));
            let copied = formula.as_ref().and_then(Expr::as_name);
            let labels = copied.and_then(|name| table.schema.labels(name)).map(<[Name]>::to_vec);
            table.schema.set(entry.key.clone(), kind);
            labels
                .into_iter()
                .for_each(|labels| table.schema.set_labels(entry.key.clone(), labels));
            if let Some(formula) = formula {
                table.derived.push((entry.key.clone(), formula.columns()));
                columns.push((entry.key.clone(), Written(formula)));
            }
        }
        Some((Recipe::Derive { from: table.stage, columns }, table))
    }

    fn filter(&self, settings: &Settings<'_>) -> Made {
        let (table, condition) = (self.table(settings, "from"), settings.require("where", "x > 0"));
        let (table, condition): (Table, Expr) = (table?, condition?);
        condition.check_event(&table.schema, self.problems);
        let recipe = Recipe::Filter { from: table.stage, condition: Written(condition) };
        Some((recipe, Table { filtered: true, ..table }))
    }

    fn join(&self, settings: &Settings<'_>) -> Made {
        let prefix: String = settings.get("prefix").unwrap_or_default();
        let on: Vec<String> = settings.get("on").unwrap_or_default();
        let left = self.table(settings, "from");
        settings.require::<String>("with", "other_stage")?;
        let (right, mut left) = (self.table(settings, "with")?, left?);
        let (from, with) = (left.stage, right.stage);
        let related = self.source_of(from) == self.source_of(with);
        let by_trial = related && on.iter().all(|key| key == "trial" && !left.schema.contains(key));
        if from == with {
            let help = "name another stage, or set `from`, which is by default the nearest above";
            settings.refuse("with", format!("this joins `{}` with itself", left.name), help);
        } else if on.is_empty() && !related {
            let message =
                format!("`{}` and `{}` do not hold the same trials", left.name, right.name);
            settings.refuse("on", message, "name the columns to match, like `on: [site]`");
        }
        for (key, table) in on.iter().flat_map(|key| [(key, &left), (key, &right)]) {
            if key != "trial" && !table.schema.open && !table.schema.contains(key) {
                let unknown = format!("`{}` has no column `{key}`", table.name);
                self.problems
                    .add(settings.place("on").error(unknown).suggest(key, table.schema.names()));
            }
        }
        let renamed = |name: &Name| Name::from(format!("{prefix}{name}"));
        for (name, _) in &right.schema.columns {
            if on.iter().any(|key| **key == **name) {
                continue;
            }
            if !by_trial && left.schema.contains(&renamed(name)) {
                settings.note::<()>("with", Err(tables::clash(&renamed(name))));
            }
            left.schema.set_from(renamed(name), &right.schema, name);
        }
        left.schema.open |= right.schema.open;
        let derived = right.derived.iter();
        left.derived
            .extend(derived.map(|(to, of)| (renamed(to), of.iter().map(renamed).collect())));
        if by_trial {
            left.filtered |= right.filtered;
            return Some((Recipe::Pair { from, with, prefix }, left));
        }
        let on = on.into_iter().map(Name::from).collect();
        Some((Recipe::Lookup { from, with, on, prefix }, left))
    }
}

fn source(schema: Schema, trials: Option<u64>) -> Table {
    let (inputs, derived) = Default::default();
    Table {
        stage: 0,
        name: "".into(),
        schema,
        design: None,
        trials,
        inputs,
        derived,
        filtered: false,
    }
}
