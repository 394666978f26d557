/*
 * tandem.h marks a program's atomic loads and stores, so that tandem can order them.
 *
 *     tandem header >tandem.h
 *     cc -include tandem.h ...
 *
 * On x86 such an access is an ordinary MOV. This header replaces the builtins that C11 and
 * C++ atomics are made of with the same MOV, and lists its address in a section. The program
 * needs no library, and runs as before without tandem.
 *
 * It includes nothing, as it comes before the program's feature macros.
 */
#ifndef TANDEM_H
#define TANDEM_H

/* ThreadSanitizer cannot see into assembly, and would report races that are not there. */
#if defined __has_feature
#if __has_feature(thread_sanitizer)
#define __TANDEM_OFF
#endif
#endif

#if (defined __x86_64__ || defined __i386__) && defined __ELF__ && defined __GNUC__ && !defined __ASSEMBLER__ && \
	!defined __SANITIZE_THREAD__ && !defined __TANDEM_OFF
#pragma GCC system_header

#ifdef __x86_64__
#define __TANDEM_NO_RELOCATION "R_X86_64_NONE"
#define __TANDEM_LONGEST __UINT64_TYPE__
#else
#define __TANDEM_NO_RELOCATION "R_386_NONE"
#define __TANDEM_LONGEST __UINT32_TYPE__
#endif

/*
 * A mark is eight bytes: the distance from the mark to the instruction in four, then one each
 * for the format's version, the access (1 loads, 2 stores, 3 does both), its size, and a zero.
 *
 * The flags "o" and "?" tie the mark to its function's section and COMDAT group, so that the
 * linker keeps or drops them together. gold ignores "o", and follows the empty relocation.
 */
#define __TANDEM_MARKED(instruction, access) \
	".reloc ., " __TANDEM_NO_RELOCATION ", .Ltandem_mark%=\n" \
	".Ltandem%=:\n\t" instruction "\n" \
	".pushsection .tandem.sites,\"ao?\",@progbits,.Ltandem%=\n\t" \
	".balign 4\n" \
	".Ltandem_mark%=:\n\t" \
	".long .Ltandem%= - .\n\t" \
	".byte 1, " #access ", %c[size], 0\n" \
	".popsection"

/* Whether one MOV reaches all of *p. clang leaves what may be misaligned to libatomic. */
#define __TANDEM_FITS(p) (sizeof *(p) <= sizeof(__TANDEM_LONGEST) && (sizeof *(p) & (sizeof *(p) - 1)) == 0)
#ifdef __clang__
#define __TANDEM_IS_WORD(p) (__TANDEM_FITS(p) && __alignof__(*(p)) >= sizeof *(p))
#else
#define __TANDEM_IS_WORD(p) __TANDEM_FITS(p)
#endif

/* The unsigned integer as wide as *p, or the widest. */
#ifdef __cplusplus
extern "C++" {
template <unsigned long> struct __tandem_unsigned { typedef __TANDEM_LONGEST __type; };
template <> struct __tandem_unsigned<1> { typedef __UINT8_TYPE__ __type; };
template <> struct __tandem_unsigned<2> { typedef __UINT16_TYPE__ __type; };
template <> struct __tandem_unsigned<4> { typedef __UINT32_TYPE__ __type; };
}
#define __TANDEM_WORD(p) typename __tandem_unsigned<sizeof *(p)>::__type
#else
#define __TANDEM_WORD(p) \
	__typeof__(__builtin_choose_expr(sizeof *(p) == 1, (__UINT8_TYPE__)0, \
	           __builtin_choose_expr(sizeof *(p) == 2, (__UINT16_TYPE__)0, \
	           __builtin_choose_expr(sizeof *(p) == 4, (__UINT32_TYPE__)0, (__TANDEM_LONGEST)0))))
#endif

/* *p as an operand that may alias anything, and as bytes for libatomic. */
#define __TANDEM_MEMORY(qualifiers, p) (*(qualifiers char (*)[sizeof *(p)])(p))
#define __TANDEM_BYTES(p) struct { char __bytes[sizeof *(p)] __attribute__((__aligned__(__alignof__(*(p))))); }

/* Copies a value to or from its storage, which clang may have padded. */
#define __TANDEM_COPY(to, from) \
	__builtin_memcpy((void *)(to), (const void *)(from), sizeof *(to) < sizeof *(from) ? sizeof *(to) : sizeof *(from))

/* The processor gives every MOV acquire or release order. Only the compiler needs telling. */
#define __TANDEM_BARRIER(order) \
	if ((order) != __ATOMIC_RELAXED) \
		__asm__ __volatile__("" ::: "memory")

/*
 * The two accesses. Their arguments are plain variables.
 *
 * libatomic reaches an operand of two words, or of an odd size, with a MOV that has no mark. So
 * there a locked instruction does the work. Anything larger is guarded by a mutex.
 */
#define __TANDEM_LOAD(p, out, order) \
	if (__TANDEM_IS_WORD(p)) { \
		__TANDEM_WORD(p) __tandem_word; \
		__TANDEM_BARRIER(order); \
		__asm__ __volatile__(__TANDEM_MARKED("mov {%1, %0|%0, %1}", 1) \
		                     : "=q"(__tandem_word) : "m"(__TANDEM_MEMORY(const volatile, p)), [size] "n"(sizeof __tandem_word)); \
		__TANDEM_BARRIER(order); \
		__TANDEM_COPY(out, &__tandem_word); \
	} else { \
		__TANDEM_BYTES(p) __tandem_new = {{0}}, *__tandem_at = (__typeof__(__tandem_at))(__UINTPTR_TYPE__)(p); \
		if (sizeof *(p) <= 16) \
			(__atomic_compare_exchange)(__tandem_at, &__tandem_new, &__tandem_new, 0, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST); \
		else \
			(__atomic_load)(__tandem_at, &__tandem_new, __ATOMIC_SEQ_CST); \
		__TANDEM_COPY(out, &__tandem_new); \
	}

#define __TANDEM_STORE(p, in, order) \
	if (__TANDEM_IS_WORD(p)) { \
		__TANDEM_WORD(p) __tandem_word = 0; \
		__TANDEM_COPY(&__tandem_word, in); \
		__TANDEM_BARRIER(order); \
		if ((order) == __ATOMIC_RELAXED || (order) == __ATOMIC_RELEASE) \
			__asm__ __volatile__(__TANDEM_MARKED("mov {%1, %0|%0, %1}", 2) \
			                     : "=m"(__TANDEM_MEMORY(volatile, p)) : "q"(__tandem_word), [size] "n"(sizeof __tandem_word)); \
		else \
			__asm__ __volatile__(__TANDEM_MARKED("xchg {%1, %0|%0, %1}", 3) \
			                     : "+m"(__TANDEM_MEMORY(volatile, p)), "+q"(__tandem_word) : [size] "n"(sizeof __tandem_word) : "memory"); \
	} else { \
		__TANDEM_BYTES(p) __tandem_new = {{0}}, __tandem_old, *__tandem_at = (__typeof__(__tandem_at))(__UINTPTR_TYPE__)(p); \
		__TANDEM_COPY(&__tandem_new, in); \
		(__atomic_exchange)(__tandem_at, &__tandem_new, &__tandem_old, __ATOMIC_SEQ_CST); \
	}

#ifdef __cplusplus

/* Templates, unlike macros, allow commas in template arguments and use outside functions. */
#define __TANDEM_INLINE inline __attribute__((__always_inline__, __artificial__))
extern "C++" {
template <class __T, class __Out, class __Order>
__TANDEM_INLINE void __tandem_load(const volatile __T *__p, __Out *__out, __Order __order) {
	__TANDEM_LOAD(__p, __out, (int)__order)
}
template <class __T, class __In, class __Order>
__TANDEM_INLINE void __tandem_store(volatile __T *__p, __In *__in, __Order __order) {
	__TANDEM_STORE(__p, __in, (int)__order)
}
template <class __T, class __Order> __TANDEM_INLINE __T __tandem_load_n(const volatile __T *__p, __Order __order) {
	__T __value;
	__tandem_load(__p, &__value, __order);
	return __value;
}
template <class __T, class __Value, class __Order>
__TANDEM_INLINE void __tandem_store_n(volatile __T *__p, __Value __value, __Order __order) {
	__T __converted = (__T)__value;
	__tandem_store(__p, &__converted, __order);
}
template <class __Order> __TANDEM_INLINE void __tandem_clear(volatile void *__p, __Order __order) {
	__tandem_store_n((volatile char *)__p, 0, __order);
}
#ifdef __clang__
/* clang 14 cannot deduce __T from a pointer to _Atomic(__T) that lacks the parameter's qualifiers. */
template <class __A> struct __tandem_c11 {
	typedef __typeof__(__c11_atomic_load((__A *)0, __ATOMIC_RELAXED)) __type;
};
template <class __A, class __Order>
__TANDEM_INLINE typename __tandem_c11<__A>::__type __tandem_c11_load(__A *__p, __Order __order) {
	typedef typename __tandem_c11<__A>::__type __T;
	char __value[sizeof(__T)] __attribute__((__aligned__(__alignof__(__T)))); /* __T may have no default constructor */
	__tandem_load(__p, &__value, __order);
	return *(__T *)__value;
}
template <class __A, class __Value, class __Order>
__TANDEM_INLINE void __tandem_c11_store(__A *__p, __Value __value, __Order __order) {
	typedef typename __tandem_c11<__A>::__type __T;
	__T __converted = (__T)__value;
	__tandem_store(__p, __builtin_addressof(__converted), __order);
}
/* An assignment binds more loosely than all but a comma, so it takes just the first argument. */
struct __tandem_volatile {
	template <class __T> __TANDEM_INLINE volatile __T *operator=(__T *__p) const { return __p; }
};
#define __c11_atomic_load(...) __tandem_c11_load(__VA_ARGS__)
#define __c11_atomic_store(...) __tandem_c11_store(__VA_ARGS__)
#define __TANDEM_VOLATILE(...) __tandem_volatile() = __VA_ARGS__
#endif
}

#define __atomic_load(...) __tandem_load(__VA_ARGS__)
#define __atomic_store(...) __tandem_store(__VA_ARGS__)
#define __atomic_load_n(...) __tandem_load_n(__VA_ARGS__)
#define __atomic_store_n(...) __tandem_store_n(__VA_ARGS__)
#define __atomic_clear(...) __tandem_clear(__VA_ARGS__)

#else /* C */

/* The real builtin, which is never run, checks the arguments and gives the value's type. */
#define __TANDEM_LOAD_VALUE(builtin, p, order) __extension__({ \
	__auto_type __tandem_p = (p); \
	int __tandem_order = (order); \
	__typeof__(builtin(__tandem_p, __ATOMIC_RELAXED)) __tandem_value; \
	__TANDEM_LOAD(__tandem_p, &__tandem_value, __tandem_order) \
	__tandem_value; \
})
#define __TANDEM_STORE_VALUE(load, p, value, order) __extension__({ \
	__auto_type __tandem_p = (p); \
	__typeof__((load)(__tandem_p, __ATOMIC_RELAXED)) __tandem_value = value; \
	int __tandem_order = (order); \
	__TANDEM_STORE(__tandem_p, &__tandem_value, __tandem_order) \
	(void)0; \
})
#define __TANDEM_THROUGH(access, p, other, order) __extension__({ \
	__auto_type __tandem_p = (p); \
	__auto_type __tandem_other = (other); \
	int __tandem_order = (order); \
	access(__tandem_p, __tandem_other, __tandem_order) \
	(void)0; \
})

#define __atomic_load(p, out, order) __TANDEM_THROUGH(__TANDEM_LOAD, p, out, order)
#define __atomic_store(p, in, order) __TANDEM_THROUGH(__TANDEM_STORE, p, in, order)
#define __atomic_load_n(p, order) __TANDEM_LOAD_VALUE(__atomic_load_n, p, order)
/* The builtin converts between integers and pointers without complaint. */
#define __atomic_store_n(p, value, order) \
	__TANDEM_STORE_VALUE(__atomic_load_n, p, (__typeof__(__tandem_value))(value), order)
#define __atomic_clear(p, order) __atomic_store_n((volatile char *)(p), 0, order)
#ifdef __clang__
#define __c11_atomic_load(p, order) __TANDEM_LOAD_VALUE(__c11_atomic_load, p, order)
#define __c11_atomic_store(p, value, order) __TANDEM_STORE_VALUE(__c11_atomic_load, p, (value), order)
#define __TANDEM_VOLATILE(p, ...) (volatile __typeof__(*(p)) *)(p), __VA_ARGS__
#endif

#endif /* C */

#define __TANDEM_FIRST(first, ...) first
#define __sync_lock_release(...) __atomic_store_n(__TANDEM_FIRST(__VA_ARGS__, 0), 0, __ATOMIC_RELEASE)

/*
 * Every other builtin is a locked instruction, which needs no mark. But clang turns an exchange
 * whose result is unused into a store, and an operation that changes nothing into a load,
 * unless the object is volatile.
 */
#ifdef __clang__
#define __atomic_exchange(...) __atomic_exchange(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_exchange_n(...) __atomic_exchange_n(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_test_and_set(...) __atomic_test_and_set(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_exchange(...) __c11_atomic_exchange(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_add(...) __atomic_fetch_add(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_add_fetch(...) __atomic_add_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_add(...) __c11_atomic_fetch_add(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_sub(...) __atomic_fetch_sub(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_sub_fetch(...) __atomic_sub_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_sub(...) __c11_atomic_fetch_sub(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_and(...) __atomic_fetch_and(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_and_fetch(...) __atomic_and_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_and(...) __c11_atomic_fetch_and(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_or(...) __atomic_fetch_or(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_or_fetch(...) __atomic_or_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_or(...) __c11_atomic_fetch_or(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_xor(...) __atomic_fetch_xor(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_xor_fetch(...) __atomic_xor_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_xor(...) __c11_atomic_fetch_xor(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_min(...) __atomic_fetch_min(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_min_fetch(...) __atomic_min_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_min(...) __c11_atomic_fetch_min(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_fetch_max(...) __atomic_fetch_max(__TANDEM_VOLATILE(__VA_ARGS__))
#define __atomic_max_fetch(...) __atomic_max_fetch(__TANDEM_VOLATILE(__VA_ARGS__))
#define __c11_atomic_fetch_max(...) __c11_atomic_fetch_max(__TANDEM_VOLATILE(__VA_ARGS__))
#endif

#endif /* x86 */
#endif /* TANDEM_H */
