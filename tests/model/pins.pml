/*
 * The pin protocol of docs/pinning.md, for one entry, on processors that buffer
 * their stores. Readers pin and release it while one thread evicts and another
 * erases it; once freed, it may be reused for the same key.
 *
 * Checked: nobody uses the entry after it is freed, it is freed at most once in
 * each life, eviction never takes a pinned entry, a sealed victim survives only
 * if it was seen pinned, and an erased entry is freed by the time its last pin
 * has gone.
 *
 * Each -DWITHOUT_... leaves out one step, and must make the check fail.
 */

#define READERS 2

/* Entry::state. */
bool resident = true;
bool open = true;
bool ever_open = true;
bool sealed = false;
byte refs = 0;

/* A reader's slot as the others see it, and as its own stores left it. */
bool slot[READERS];
bool buffered[READERS];

bool alive = true;
byte users = 0;
byte lives = 1;
bool seen_in_slot = false;  /* By a census, while it was sealed. */
bool lane_lock = false;
bool reap_lock = false;
byte finished = 0;

#define DOOMED (!resident && ever_open && refs == 0)

inline Lock(lock) { atomic { !lock -> lock = true } }

/* Also what any locked instruction does. */
inline FullFence(me) {
  if
  :: me < READERS -> slot[me] = buffered[me]
  :: else
  fi
}

inline HeavyFence() {
#ifndef WITHOUT_HEAVY_FENCE
  slot[0] = buffered[0];
  slot[1] = buffered[1]
#else
  skip
#endif
}

inline Destroy() { atomic { assert(alive && users == 0); alive = false } }

inline ScanSlots() { seen = slot[0]; seen = seen || slot[1] }

inline Reap() {
#ifndef WITHOUT_REAP_LOCK
  Lock(reap_lock);
#endif
  if
  :: DOOMED ->
     ScanSlots();
     atomic {
       if
       :: !seen && DOOMED -> ever_open = false; Destroy()
       :: else
       fi;
       seen = false
     }
  :: else
  fi;
  reap_lock = false
}

inline Unref(me) {
  atomic {
    FullFence(me);
    refs--;
    last = refs == 0 && !resident;
    if
    :: last && !ever_open -> Destroy(); last = false
    :: else
    fi
  }
  if
  :: last -> last = false; Reap()
  :: else
  fi
}

inline DropSlot(me) {
  buffered[me] = false;
  if
  :: open
  :: else ->
     if
     :: resident
     :: else ->
#ifndef WITHOUT_RELEASE_FENCE
        FullFence(me);
#endif
        if
        :: DOOMED -> Reap()
        :: else
        fi
     fi
  fi
}

/* The caller holds the lane's lock and has cleared `open`. */
inline Census() {
  HeavyFence();
  ScanSlots();
  atomic {
#ifndef WITHOUT_REOPENING
    if
    :: seen && resident && ever_open ->
       seen_in_slot = seen_in_slot || sealed; open = true; sealed = false
    :: else
    fi;
#endif
    seen = false
  }
}

/* Release with erase_if_last_ref, holding a counted reference. */
inline ReleaseErasing(me) {
  Lock(lane_lock);
  if
  :: resident && refs == 1 ->
     if
     :: ever_open -> open = false; Census()
     :: else
     fi;
     atomic {
       if
       :: resident && refs == 1 && !open ->
          assert(users == 0); resident = false; ever_open = false;
          sealed = false
       :: else
       fi
     }
  :: else
  fi;
  lane_lock = false;
  Unref(me)
}

inline Use() { atomic { assert(alive); users++ }; users-- }

proctype Reader(byte me) {
  bool seen, last, pinned;
  buffered[me] = true;
#ifdef WITHOUT_RECHECK
  pinned = true;
#else
  pinned = open;
#endif
  if
  :: pinned ->
     Use();
     if
     :: DropSlot(me)
     :: atomic { FullFence(me); refs++ };  /* Trades the slot for a count. */
        atomic { buffered[me] = false; FullFence(me) };
        ReleaseErasing(me)
     fi
  :: else ->
     DropSlot(me);
     atomic {
       FullFence(me);
       pinned = resident;
       if
       :: pinned -> refs++
       :: else
       fi
     }
     if
     :: pinned ->
        atomic {
          if
#ifdef WITHOUT_SEAL
          :: resident -> open = true; ever_open = true
#else
          :: resident && !sealed -> open = true; ever_open = true
#endif
          :: true
          fi
        }
        Use();
        Unref(me)
     :: else
     fi
  fi;
  finished++
}

/* A buffered store becomes visible at any moment. */
proctype StoreBuffers() {
end:
  do
  :: atomic { slot[0] != buffered[0] -> slot[0] = buffered[0] }
  :: atomic { slot[1] != buffered[1] -> slot[1] = buffered[1] }
  od
}

proctype Evictor() {
  bool seen, cooled, starved;
  byte life;
  Lock(lane_lock);
  life = lives;
  if
  :: atomic {
       resident && ever_open ->
       if
       :: starved = true
       :: true
       fi;
       open = false;
       sealed = starved
     }
     /* The entry cools with the lock let go. */
     lane_lock = false;
     Lock(lane_lock);
     Census();
     cooled = true;
     lane_lock = false;
     Lock(lane_lock)
  :: else
  fi;
  atomic {
    if
    :: life == lives && resident && !open && refs == 0 &&
       (cooled || !ever_open) ->
       resident = false; ever_open = false; sealed = false; Destroy()
    :: else ->
       assert(!starved || life != lives || !resident || refs > 0 ||
              seen_in_slot);
       sealed = false
    fi
  }
  lane_lock = false;
  finished++
}

inline Erase() {
  atomic {
    claimed = resident;
    if
    :: claimed -> resident = false; open = false; sealed = false; refs++
    :: else
    fi
  }
  if
  :: claimed ->
     Lock(lane_lock);
     lane_lock = false;
     if
     :: ever_open -> HeavyFence()
     :: else
     fi;
     Unref(me)
  :: else
  fi
}

proctype Eraser() {
  byte me = READERS;
  bool seen, last, claimed;
  Erase();
  atomic {
    if
    :: !alive && !lane_lock ->
       alive = true; resident = true; open = true; ever_open = true; lives++
    :: true
    fi
  }
  if
  :: lives == 2 -> Erase()
  :: else
  fi;
  finished++
}

init {
  atomic {
    run Reader(0); run Reader(1); run Evictor(); run Eraser(); run StoreBuffers()
  }
  finished == READERS + 2;
  assert(alive == resident && refs == 0)
}
