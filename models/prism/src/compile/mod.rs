//! Compiles a machine's whole path loop to native code, with Cranelift.
//!
//! The code has a block for each [`places::Place`], in which most guards are known and fold away.
//! Only the choice of an action branches: commands and updates are chosen by conditional moves.
//! It never explains a fault. It stops wherever there may be one, and the interpreter takes over.

mod cache;
mod draws;
mod firing;
mod places;
mod statements;
mod steps;
mod values;

use cranelift_codegen::ir::types::{F64, I64};
use cranelift_codegen::ir::{self, AbiParam, Block, InstBuilder, MemFlagsData, Signature, Value};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

use crate::expr::{Slot, Type};
use crate::interpret::{Exit, Memory, Walk};
use crate::machine::{DWELL, Machine, OPEN, STEPS, TIME};
use crate::ranges::Range;
use places::Plan;

/// Takes the state, the scratch space and the host, and returns an index into [`EXITS`].
type Entry = unsafe extern "C" fn(*mut u64, *mut f64, *mut Host<'_>) -> u64;

/// `None` is a fault.
const EXITS: [Option<Exit>; 4] = [Some(Exit::Decided), Some(Exit::Paused), Some(Exit::Stuck), None];
const DECIDED: u64 = 0;
/// A routine that runs to its end leaves as a path does when it pauses.
const GOES_ON: u64 = 1;
const FAULT: u64 = 3;

pub(crate) struct Program {
    /// Owns the code.
    module: Option<JITModule>,
    entry: Entry,
    slots: usize,
    /// See [`cache`].
    scratch: Vec<f64>,
}

/// What compiled code hands to [`show`].
struct Host<'a> {
    machine: &'a Machine,
    memory: &'a mut [Memory],
}

/// Returns an index into [`EXITS`].
unsafe extern "C" fn show(host: *mut Host<'_>, state: *mut u64, watcher: u64) -> u64 {
    // SAFETY: compiled code passes on the pointers that `Program::run` gave it, which are valid for
    // the whole call, and it does not use them until this returns.
    let (host, state) = unsafe {
        let host = &mut *host;
        let slots = host.machine.slots.len();
        (host, std::slice::from_raw_parts_mut(state, slots))
    };
    match host.machine.show(watcher as usize, state, host.memory) {
        Ok(()) if state[OPEN] == 0 => DECIDED,
        Ok(()) => GOES_ON,
        Err(_) => FAULT,
    }
}

impl Program {
    /// The program is right for paths whose slots keep within `ranges`. There is none for a huge
    /// model, or where this processor or system allows no compiling.
    pub fn new(machine: &Machine, ranges: &[Range]) -> Option<Self> {
        if cfg!(not(all(target_endian = "little", target_pointer_width = "64"))) {
            return None;
        }
        let mut ranges = ranges.to_vec();
        if !machine.continuous {
            ranges[DWELL] = Range::only(1.0);
        }
        let plan = Plan::new(machine, &ranges)?;

        let mut flags = settings::builder();
        flags.set("enable_verifier", if cfg!(test) { "true" } else { "false" }).ok()?;
        flags.set("opt_level", "speed").ok()?;
        let isa = cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()?;
        let mut jit = JITBuilder::with_isa(isa, default_libcall_names());
        // A processor that cannot round calls these, and a static binary cannot look them up.
        jit.symbols([("floor", floor as *const u8), ("ceil", ceil as *const u8)]);
        let mut module = JITModule::new(jit);

        let (mut context, mut shared) = (module.make_context(), FunctionBuilderContext::new());
        let mut define = |routines: &[*const u8], body: &dyn Fn(&mut Emitter<'_, '_>)| {
            module.clear_context(&mut context);
            context.func.signature.params.extend([AbiParam::new(I64); 3]);
            context.func.signature.returns.push(AbiParam::new(I64));
            let id = module.declare_anonymous_function(&context.func.signature).ok()?;
            let builder = FunctionBuilder::new(&mut context.func, &mut shared);
            let mut builder = Emitter::function(builder, machine, &plan, &ranges, routines, body);
            builder.seal_all_blocks();
            builder.finalize(module.target_config());
            module.define_function(id, &mut context).ok()?;
            module.finalize_definitions().ok()?;
            Some(module.get_finalized_function(id))
        };
        let routines = machine.routines.iter().map(|routine| {
            define(&[], &|emitter| {
                emitter.statements(routine, &ranges);
                emitter.jump(emitter.paused);
            })
        });
        let routines = routines.collect::<Option<Vec<_>>>()?;
        let entry = define(&routines, &|emitter| emitter.all_steps())?;

        // SAFETY: the function was declared with three pointers and a result of 64 bits, in the
        // platform's own calling convention.
        let entry = unsafe { std::mem::transmute::<*const u8, Entry>(entry) };
        let (slots, scratch) =
            (machine.slots.len(), vec![0.0; cache::Layout::new(machine.actions.len()).numbers()]);
        Some(Self { module: Some(module), entry, slots, scratch })
    }

    /// Runs an undecided path of the machine that was compiled. After `None` the walk is spoiled.
    #[inline]
    pub fn run(&mut self, machine: &Machine, walk: &mut Walk) -> Option<Exit> {
        assert!(walk.state.len() == self.slots && machine.slots.len() == self.slots);
        let mut host = Host { machine, memory: &mut walk.memory };
        // SAFETY: the code lives as long as `self`. It reaches the state only at the offsets of
        // slots, and the scratch space only within its layout.
        let exit =
            unsafe { (self.entry)(walk.state.as_mut_ptr(), self.scratch.as_mut_ptr(), &mut host) };
        EXITS[exit as usize]
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: `entry` is the only pointer into the code, and it goes with `self`.
            unsafe { module.free_memory() };
        }
    }
}

extern "C" fn floor(number: f64) -> f64 {
    libm::floor(number)
}

extern "C" fn ceil(number: f64) -> f64 {
    libm::ceil(number)
}

/// Writes one function of a program: the path loop, or a routine that it calls.
struct Emitter<'a, 'f> {
    b: FunctionBuilder<'f>,
    machine: &'a Machine,
    plan: &'a Plan,
    /// What holds in every state.
    declared: &'a [Range],
    /// The code of each of the machine's routines.
    routines: &'a [*const u8],
    state: Value,
    scratch: Value,
    host: Value,
    /// These three slots live in registers.
    steps: Variable,
    time: Variable,
    dwell: Variable,
    decided: Block,
    paused: Block,
    stuck: Block,
    fault: Block,
    /// One for each place.
    heads: Vec<Block>,
    /// The end of every step, where it is too long to repeat for each action.
    tail: Option<Block>,
}

impl<'a, 'f> Emitter<'a, 'f> {
    fn function(
        mut b: FunctionBuilder<'f>,
        machine: &'a Machine,
        plan: &'a Plan,
        declared: &'a [Range],
        routines: &'a [*const u8],
        body: &dyn Fn(&mut Emitter<'_, '_>),
    ) -> FunctionBuilder<'f> {
        let entry = b.create_block();
        b.append_block_params_for_function_params(entry);
        b.switch_to_block(entry);
        let [state, scratch, host] = [0, 1, 2].map(|index| b.block_params(entry)[index]);
        let [steps, time, dwell] = [I64, F64, F64].map(|ty| b.declare_var(ty));
        for (variable, ty, slot) in [(steps, I64, STEPS), (time, F64, TIME), (dwell, F64, DWELL)] {
            let value = b.ins().load(ty, MemFlagsData::trusted(), state, offset(slot));
            b.def_var(variable, value);
        }
        let exits @ [decided, paused, stuck, fault] = EXITS.map(|_| b.create_block());
        let mut emitter = Self {
            b,
            machine,
            plan,
            declared,
            routines,
            state,
            scratch,
            host,
            steps,
            time,
            dwell,
            decided,
            paused,
            stuck,
            fault,
            heads: Vec::new(),
            tail: None,
        };
        body(&mut emitter);
        for (index, block) in exits.into_iter().enumerate() {
            emitter.b.switch_to_block(block);
            emitter.b.set_cold_block(block);
            if block != fault {
                emitter.save_registers();
            }
            let code = emitter.int(index as i64);
            emitter.b.ins().return_(&[code]);
        }
        emitter.b
    }

    fn save_registers(&mut self) {
        let time = self.machine.timed.then_some((self.time, TIME));
        for (variable, slot) in [(self.steps, STEPS)].into_iter().chain(time) {
            let value = self.b.use_var(variable);
            self.store(slot, value);
        }
    }

    fn load(&mut self, slot: Slot) -> Value {
        let ty = match (slot, self.machine.slots[slot]) {
            (STEPS, _) => return self.b.use_var(self.steps),
            (TIME, _) => return self.b.use_var(self.time),
            (DWELL, _) => return self.b.use_var(self.dwell),
            (_, Type::Bool) => ir::types::I8,
            (_, Type::Int) => I64,
            (_, Type::Double) => F64,
        };
        self.b.ins().load(ty, MemFlagsData::trusted(), self.state, offset(slot))
    }

    fn load_bits(&mut self, slot: Slot) -> Value {
        self.b.ins().load(I64, MemFlagsData::trusted(), self.state, offset(slot))
    }

    /// `value` has 64 bits.
    fn store(&mut self, slot: Slot, value: Value) {
        self.b.ins().store(MemFlagsData::trusted(), value, self.state, offset(slot));
    }

    fn int(&mut self, value: i64) -> Value {
        self.b.ins().iconst(I64, value)
    }

    fn double(&mut self, value: f64) -> Value {
        self.b.ins().f64const(value)
    }

    fn call(&mut self, function: *const u8, arguments: &[Value], result: ir::Type) -> Value {
        let mut signature = Signature::new(self.b.func.signature.call_conv);
        let types = arguments.iter().map(|&argument| self.b.func.dfg.value_type(argument));
        signature.params.extend(types.map(AbiParam::new));
        signature.returns.push(AbiParam::new(result));
        let (signature, address) = (self.b.import_signature(signature), self.int(function as i64));
        let call = self.b.ins().call_indirect(signature, address, arguments);
        self.b.inst_results(call)[0]
    }

    /// Goes to `target` if `condition` holds, and otherwise on.
    fn leave_if(&mut self, condition: Value, target: Block) {
        let next = self.b.create_block();
        self.b.ins().brif(condition, target, &[], next, &[]);
        self.enter(next);
    }

    fn leave_unless(&mut self, condition: Value, target: Block) {
        let next = self.b.create_block();
        self.b.ins().brif(condition, next, &[], target, &[]);
        self.enter(next);
    }

    /// Starts a block to which every jump has been made.
    fn enter(&mut self, block: Block) {
        self.b.seal_block(block);
        self.b.switch_to_block(block);
    }

    fn jump(&mut self, target: Block) {
        self.b.ins().jump(target, &[]);
    }
}

fn offset(index: usize) -> i32 {
    8 * index as i32
}
