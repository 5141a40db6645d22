//! Finds the variables of each plant that is an FMU, and which of those plants share an instance.

use super::plants::require_alike;
use super::{File, LoopSetup, find};
use crate::io::PlantSettings;
use crate::io::fmu::{Description, FmuFile, FmuPlan, FmuTap};
use crate::settings::{Invalid, Seconds, common_divisor, require, require_within};
use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

/// Each instance has its own copy of the FMU on disk and in memory.
const MOST_INSTANCES: usize = 1000;
/// This bounds the time that one sample takes.
const MOST_STEPS_PER_SAMPLE: u128 = 1_000_000;

/// The FMUs that have been read, by their canonical paths. The runs of a sweep share them.
pub type FmuFiles = BTreeMap<PathBuf, Arc<FmuFile>>;

struct Member<'a> {
    loop_index: usize,
    place: String,
    settings: &'a PlantSettings,
}

/// `names` are the loops'. `swept` has a sweep's values, which go to each FMU that has such a variable.
pub fn join(
    file: &File,
    names: &[&str],
    loops: &mut [LoopSetup],
    files: &mut FmuFiles,
    swept: &toml::Table,
) -> Result<Vec<FmuPlan>, Invalid> {
    let mut groups: BTreeMap<(PathBuf, Option<&String>), Vec<Member>> = BTreeMap::new();
    for (name, settings) in &file.plants {
        let Some(path) = &settings.fmu else { continue };
        let place = format!("plants.{name}");
        require(
            settings.preset.is_none(),
            &format!("{place}.preset"),
            "cannot go with `fmu`; give one of them",
        )?;
        let key = path.canonicalize().unwrap_or_else(|_| path.clone());
        if !files.contains_key(&key) {
            let fmu = FmuFile::open(path)
                .map_err(|problem| Invalid::new(&format!("{place}.fmu"), problem))?;
            files.insert(key.clone(), Arc::new(fmu));
        }
        groups
            .entry((key, settings.instance.as_ref()))
            .or_default()
            .push(Member {
                loop_index: find(names, Some(name), &place)?,
                place,
                settings,
            });
    }
    let mut plans = Vec::new();
    for ((path, instance), members) in &groups {
        let mut inputs = BTreeSet::new();
        let rival = members.iter().find(|member| {
            member
                .settings
                .input
                .as_ref()
                .is_some_and(|input| !inputs.insert(input))
        });
        if let (Some(rival), Some(_)) = (rival, instance) {
            let problem = "is driven by another plant of this `instance` too; give each its own";
            return Err(Invalid::new(&format!("{}.input", rival.place), problem));
        }
        // Plants that drive the same input are copies of one machine, and not its zones.
        for sharing in members.chunks(if rival.is_some() { 1 } else { members.len() }) {
            plans.push(plan(&files[path], plans.len(), sharing, loops, swept)?);
        }
    }
    let too_many =
        format_args!("there are more than the limit of {MOST_INSTANCES} instances of FMUs");
    require(plans.len() <= MOST_INSTANCES, "plants", too_many)?;
    Ok(plans)
}

/// The instance with that number, whose plants each get their tap.
fn plan(
    file: &Arc<FmuFile>,
    instance: usize,
    members: &[Member],
    loops: &mut [LoopSetup],
    swept: &toml::Table,
) -> Result<FmuPlan, Invalid> {
    let description = &file.description;
    let mut plan = FmuPlan {
        file: file.clone(),
        parameters: Vec::new(),
        step: step(members, loops)?,
        slowness: members[0].settings.factors.lags,
    };
    for Member {
        loop_index,
        place,
        settings,
    } in members
    {
        require_alike(
            &loops[members[0].loop_index],
            &loops[*loop_index],
            &format!("{place}.fmu"),
        )?;
        let setup = &mut loops[*loop_index];
        let is_outer = setup.config.plan.inner.or(setup.config.plan.caps).is_some();
        let tap = tap(description, instance, settings, is_outer).map_err(|e| e.under(place))?;
        let mut parameters = settings.parameters.clone();
        if let (Some(input), Some(value)) = (&settings.input, settings.initial_input) {
            parameters.insert(input.clone(), value.into());
        }
        setup.script.fmu = Some((file.clone(), tap));
        for assignment in description
            .assignments(&parameters, false)
            .map_err(|e| e.under(place))?
        {
            let earlier = plan
                .parameters
                .iter()
                .find(|earlier| earlier.variable == assignment.variable);
            require(
                earlier.is_none_or(|earlier| *earlier == assignment),
                &format!("{place}.parameters.{}", assignment.variable.name),
                "has another value in a plant that shares this FMU; set it once, or give each plant its own `instance`",
            )?;
            plan.parameters.push(assignment);
        }
    }
    let mut swept = swept.clone();
    swept.retain(|name, _| description.has_variable(name));
    // These come last, and so are the ones that count.
    plan.parameters.extend(
        description
            .assignments(&swept, false)
            .map_err(|e| e.under("sweep"))?,
    );
    Ok(plan)
}

fn tap(
    description: &Description,
    instance: usize,
    settings: &PlantSettings,
    is_outer: bool,
) -> Result<FmuTap, Invalid> {
    let readable = |key: &str, name: Option<&str>| {
        description
            .readable(name)
            .map_err(|problem| Invalid::new(key, problem))
    };
    let optional = |key: &str, name: &Option<String>| {
        name.as_deref()
            .map(|name| readable(key, Some(name)))
            .transpose()
    };
    // The plant of an outer loop, or of one that caps another, may be moved from within the FMU by that other loop's input.
    let needs_input = settings.input.is_some() || (description.has_input() && !is_outer);
    let input = needs_input
        .then(|| description.drivable(settings.input.as_deref()))
        .transpose();
    let signals = settings.signals.clone().unwrap_or_default();
    Ok(FmuTap {
        instance,
        input: input.map_err(|problem| Invalid::new("input", problem))?,
        output: readable("output", settings.output.as_deref())?,
        true_value: optional("true_value", &settings.true_value)?,
        signals: [
            optional("signals.disturbance", &signals.disturbance)?,
            optional("signals.flow", &signals.flow)?,
        ],
        ambient: settings.ambient,
        changes: Vec::new(),
    })
}

/// The longest step that fits every plant's sample time, and every `step` that is asked for.
fn step(members: &[Member], loops: &[LoopSetup]) -> Result<Duration, Invalid> {
    let period =
        |member: &Member| Seconds(loops[member.loop_index].config.plan.sample_time).duration();
    let mut times: Vec<Duration> = members.iter().map(period).collect();
    for member in members {
        let Some(step) = member.settings.step else {
            continue;
        };
        let key = format!("{}.step", member.place);
        require_within(Some(step.0), 1e-9, 1e6, &key)?;
        let divides = period(member)
            .as_nanos()
            .is_multiple_of(step.duration().as_nanos());
        require(
            divides,
            &key,
            "must go a whole number of times into the loop's `sample_time`",
        )?;
        times.push(step.duration());
    }
    let step = common_divisor(times);
    for member in members {
        require(
            period(member).as_nanos() / step.as_nanos() <= MOST_STEPS_PER_SAMPLE,
            &member.place,
            format_args!(
                "its FMU would take more than the limit of {MOST_STEPS_PER_SAMPLE} steps for a sample; raise `step`, and \
                 give the loops that share it sample times with a large common divisor"
            ),
        )?;
    }
    Ok(step)
}

/// Refuses a sweep of a parameter that no plant has.
pub fn check_swept(file: &File, plans: &[FmuPlan], swept: &toml::Table) -> Result<(), Invalid> {
    for (name, value) in swept {
        let sizes_a_preset =
            name == "seed" && file.plants.values().any(PlantSettings::is_field_plant);
        let tried = plans
            .iter()
            .map(|plan| plan.file.description.assignment(name, value, false));
        match tried.reduce(Result::or) {
            _ if sizes_a_preset => {}
            Some(Ok(_)) => {}
            refused => {
                let problem = refused
                    .and_then(Result::err)
                    .unwrap_or("no plant is an FMU that could have it".into());
                return Err(Invalid::new(&format!("sweep.parameters.{name}"), problem));
            }
        }
    }
    Ok(())
}
