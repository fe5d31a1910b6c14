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
 *   Model                          Code
 *   Reader                         BlockCache::Pin, HazardSlot::Protect
 *   Unref, DropHazard, Reclaim     the same in Reclaimer
 *   ReleaseErasing                 Reclaimer::UnrefInLane and TryDetach
 *   Erase                          Reclaimer::Erase and FinishErase
 *   ScanHazards                    the same in Lane
 *   Evictor                        Lane::TakeVictim and Evict
 *
 * Each -DWITHOUT_... leaves out one step, and must make the check fail.
 */

#define READERS 2

/* PinState. */
bool resident = true;
bool pinnable = true;
bool ever_pinnable = true;
bool sealed = false;
byte refs = 0;

/* A reader's slot as the others see it, and as its own stores left it. */
bool slot[READERS];
bool buffered[READERS];

bool alive = true;
byte users = 0;
byte lives = 1;
bool seen_in_slot = false;  /* By a hazard scan, while it was sealed. */
bool lane_lock = false;
bool reclaim_lock = false;
byte finished = 0;

#define IS_ERASED (!resident && ever_pinnable && refs == 0)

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

inline ReadSlots() { seen = slot[0]; seen = seen || slot[1] }

inline Reclaim() {
#ifndef WITHOUT_RECLAIM_LOCK
  Lock(reclaim_lock);
#endif
  if
  :: IS_ERASED ->
     ReadSlots();
     atomic {
       if
       :: !seen && IS_ERASED -> ever_pinnable = false; Destroy()
       :: else
       fi;
       seen = false
     }
  :: else
  fi;
  reclaim_lock = false
}

inline Unref(me) {
  atomic {
    FullFence(me);
    refs--;
    last = refs == 0 && !resident;
    if
    :: last && !ever_pinnable -> Destroy(); last = false
    :: else
    fi
  }
  if
  :: last -> last = false; Reclaim()
  :: else
  fi
}

inline DropHazard(me) {
  buffered[me] = false;
  if
  :: pinnable
  :: else ->
     if
     :: resident
     :: else ->
#ifndef WITHOUT_RELEASE_FENCE
        FullFence(me);
#endif
        if
        :: IS_ERASED -> Reclaim()
        :: else
        fi
     fi
  fi
}

/* The caller holds the lane's lock and has cleared `pinnable`. */
inline ScanHazards() {
  HeavyFence();
  ReadSlots();
  atomic {
#ifndef WITHOUT_RESTORE
    if
    :: seen && resident && ever_pinnable ->
       seen_in_slot = seen_in_slot || sealed; pinnable = true; sealed = false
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
     :: ever_pinnable -> pinnable = false; ScanHazards()
     :: else
     fi;
     atomic {
       if
       :: resident && refs == 1 && !pinnable ->
          assert(users == 0); resident = false; ever_pinnable = false;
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
  pinned = pinnable;
#endif
  if
  :: pinned ->
     Use();
     if
     :: DropHazard(me)
     :: atomic { FullFence(me); refs++ };  /* Trades the slot for a count. */
        atomic { buffered[me] = false; FullFence(me) };
        ReleaseErasing(me)
     fi
  :: else ->
     DropHazard(me);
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
          :: resident -> pinnable = true; ever_pinnable = true
#else
          :: resident && !sealed -> pinnable = true; ever_pinnable = true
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
  bool seen, scanned, starved;
  byte life;
  Lock(lane_lock);
  life = lives;
  if
  :: atomic {
       resident && ever_pinnable ->
       if
       :: starved = true
       :: true
       fi;
       pinnable = false;
       sealed = starved
     }
     /* The entry waits in the retire list with the lock let go. */
     lane_lock = false;
     Lock(lane_lock);
     ScanHazards();
     scanned = true;
     lane_lock = false;
     Lock(lane_lock)
  :: else
  fi;
  atomic {
    if
    :: life == lives && resident && !pinnable && refs == 0 &&
       (scanned || !ever_pinnable) ->
       resident = false; ever_pinnable = false; sealed = false; Destroy()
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
    erasing = resident;
    if
    :: erasing -> resident = false; pinnable = false; sealed = false; refs++
    :: else
    fi
  }
  if
  :: erasing ->
     Lock(lane_lock);
     lane_lock = false;
     if
     :: ever_pinnable -> HeavyFence()
     :: else
     fi;
     Unref(me)
  :: else
  fi
}

proctype Eraser() {
  byte me = READERS;
  bool seen, last, erasing;
  Erase();
  atomic {
    if
    :: !alive && !lane_lock ->
       alive = true; resident = true; pinnable = true; ever_pinnable = true; lives++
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
